import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import LAMP, ROOT, cast, lit, scene
from tests.parts.system import free_port, needs_system_python

pytestmark = pytest.mark.parts


def test_the_node_against_a_real_roscore(start, tmp_path):
    needs_system_python("import rospy, sensor_msgs", "python3-rospy and python3-sensor-msgs")
    if not shutil.which("roscore"):
        pytest.skip("needs Debian's python3-roslaunch")
    port = free_port()
    ros = {
        "ROS_MASTER_URI": f"http://127.0.0.1:{port}",
        "ROS_IP": "127.0.0.1",
        "ROS_HOME": str(tmp_path),
    }
    environment = os.environ | ros
    core = start("roscore", "-p", port, env=environment)
    # Debian's packages come last, so that our NumPy wins; but ROS 2 has messages of the same names.
    runner = (
        "import runpy, sys, numpy; sys.path.insert(0, '/usr/lib/python3/dist-packages'); "
        "import rospy, sensor_msgs.msg; sys.path.append(sys.path.pop(0)); del sys.argv[0]; "
    )
    python = [sys.executable, "-c", runner + "runpy.run_path(sys.argv[0])"]
    np.save(tmp_path / "picture.npy", warm := lit(scene(), LAMP))
    try:
        start(*python, ROOT / "demos/ros_node.py", env=environment)
        client = start(
            *python,
            Path(__file__).with_name("ros_client.py"),
            tmp_path / "picture.npy",
            env=environment,
        )
        assert client.wait(90) == 0
    finally:
        core.send_signal(signal.SIGINT)  # so that it takes its master down with it
        core.wait(30)
    assert cast(np.load(tmp_path / "picture.npy")) < 0.4 * cast(warm)
