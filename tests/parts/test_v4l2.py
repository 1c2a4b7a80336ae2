"""The kernel's own drivers, in a virtual machine whose launcher STREAMCC_V4L2_VM names."""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import av
import numpy as np
import pytest

from tests.helpers import LAMP, ROOT, cast, lit, read_clip, scene, write_clip

pytestmark = pytest.mark.parts

COMPILE = """
import av
from streamcc import WhiteBalancer
from streamcc.pipeline.warm_up import warm_up
from streamcc.sinks.virtual import planes_of
warm_up(WhiteBalancer(), ["yuvj422p", "yuv420p", "yuyv422"])
planes_of(av.VideoFrame(160, 120, "yuv420p"), 160, 120)
"""


def test_loopback_modes_and_unplugging():
    launcher = os.environ.get("STREAMCC_V4L2_VM")
    if not launcher:
        pytest.skip("STREAMCC_V4L2_VM does not name a launcher for a machine with V4L2 drivers")
    shared = Path(tempfile.gettempdir(), "vm-out")  # the one folder that the machine can write
    shared.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=shared) as name:
        folder, warm = Path(name), lit(scene(), LAMP)
        write_clip(folder / "cast.mkv", [warm] * 10, times=[k / 5 for k in range(10)])
        # The machine's processor is emulated, so the kernels are compiled out here.
        numba = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": f"{name}/kernels"}
        subprocess.run([sys.executable, "-c", COMPILE], env=os.environ | numba, check=True)
        settings = [f"{key}={value}" for key, value in numba.items()]
        scenario = ["bash", "tests/parts/v4l2_scenario.sh", sys.executable, name]
        command = shlex.join(["env", *settings, *scenario])
        subprocess.run(
            [launcher, command], cwd=ROOT, env=os.environ | {"VM_SECONDS": "720"}, check=True
        )
        said = {path.stem: path.read_text() for path in folder.glob("*.txt")}
        print(*said.values())
        assert said["loop"].endswith("exit 3\n") and "it was gone for" in said["loop"]
        status = 3 if "it was gone for" in said["camera"] else 0  # by how soon the signal came
        assert said["camera"].endswith(f"exit {status}\n")
        planes = np.fromfile(folder / "corrected.yuv", np.uint8, 160 * 180).reshape(180, 160)
        corrected = av.VideoFrame.from_ndarray(planes, "yuv420p").to_ndarray(format="rgb24")
        assert cast(corrected) < 0.4 * cast(warm)
        assert "timed out" in said["loop"]
        assert "0: vivid (/dev/video0)" in said["devices"]
        assert "yuyv422  1280x720 at" in said["devices"]
        assert "320×180, 10 fps" in said["camera"]
        assert "lost vivid (No such device); reconnecting" in said["camera"]
        assert read_clip(folder / "recording.mkv")[0][0].shape == (180, 320, 3)
