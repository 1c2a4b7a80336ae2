import pytest

from tests.parts import ros2_client

pytestmark = pytest.mark.parts


def test_the_node_against_real_ros_2():
    ros2_client.require_ros()
    ros2_client.isolated(ros2_client.__name__, "scenario")
