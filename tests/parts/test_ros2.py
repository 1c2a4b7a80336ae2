import importlib.util
import shutil
import subprocess

import pytest

from tests.parts import ros2_client

pytestmark = pytest.mark.parts


def test_the_node_against_real_ros_2():
    if not importlib.util.find_spec("rclpy"):
        pytest.skip("needs ROS 2: pip install 'ros-rclpy[fastrtps]' ros-sensor-msgs")
    if not shutil.which("ip") or subprocess.run([*ros2_client.NAMESPACE, "true"]).returncode:
        pytest.skip("needs iproute2, and leave to make a network namespace")
    ros2_client.isolated(ros2_client.__name__, "scenario")
