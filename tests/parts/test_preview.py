import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageGrab

from tests.helpers import COMMAND, LAMP, angle, cast, linear, lit, scene, wait_for, write_clip
from tests.parts.system import free_port

pytestmark = pytest.mark.parts


@pytest.fixture
def preview(cli, cv2, start):
    """Starts a run, and gives its process, its window, xdotool and the display."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    flags = "-noreset -displayfd 1 -screen 0 800x600x24"  # a reset would refuse the next client
    server = start("Xvfb", *flags.split(), stdout=subprocess.PIPE)
    environment = os.environ | {"DISPLAY": f":{server.stdout.readline().strip()}"}

    def xdotool(*arguments):
        command = ["xdotool", *map(str, arguments)]
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    def run(*arguments):
        process = start(*COMMAND, "run", *arguments, env=environment)
        found = wait_for(lambda: xdotool("search", "--onlyvisible", "--name", "^streamcc$").split())
        return process, found[0], xdotool, environment["DISPLAY"]

    return run


def test_quitting_while_the_camera_is_away(preview):
    process, window, xdotool, _ = preview(f"tcp://127.0.0.1:{free_port()}", "--wait")
    wait_for(lambda: "640x360" in xdotool("getwindowgeometry", window))  # the notice is up
    xdotool("mousemove", "--window", window, 99, 99, "windowfocus", window, "key", "q")
    assert process.wait(30) == 0


@pytest.mark.parametrize("source", ["in.mkv", "in.png"])
def test_the_window_its_keys_and_a_click(preview, source):
    right = scene(640, 480).copy()
    right[200:280, 500:580] = 150
    Image.fromarray(warm := lit(right, LAMP)).save("in.png")
    if source == "in.mkv":
        write_clip(source, [warm] * 400, times=[k / 4 for k in range(400)])
    process, window, xdotool, display = preview(source, "preview")

    def screen():
        place = dict(
            line.split("=") for line in xdotool("getwindowgeometry", "--shell", window).split()
        )
        x, y = int(place["X"]), int(place["Y"])
        return np.asarray(ImageGrab.grab((x, y, x + 640, y + 480), xdisplay=display))

    def gray():
        return linear(screen()[230:250, 530:550]).mean((0, 1)) + 1e-9

    def is_painted():
        # With no window manager, Qt may take its new window for hidden, until it is remapped.
        if not screen().any():
            xdotool("windowunmap", "--sync", window, "windowmap", "--sync", window, "sleep", 1)
        return gray().min() > 0.05

    def press(keys):
        # OpenCV keeps only the last key that it has not yet handed over.
        for key in keys:
            before = gray()
            xdotool("key", key)
            wait_for(lambda before=before: angle(gray(), before) > 0.5)

    wait_for(is_painted)
    wait_for(lambda: cast(screen()[30:450], right[30:450]) < 0.4 * angle(LAMP))
    xdotool("mousemove", "--window", window, 540, 240, "windowfocus", window, "key", "b")
    wait_for(lambda: angle(gray(), LAMP) < 2)
    xdotool("key", "b", "click", 1)
    wait_for(lambda: angle(gray()) < 1)
    press("www")
    wait_for(lambda: gray()[0] > 1.15 * gray()[2])
    Image.fromarray(screen()).save("screenshot.png")
    press("ccc")
    xdotool("key", "s")
    snapshot = wait_for(lambda: list(Path().glob("streamcc-*.png")))[0]
    assert Image.open(snapshot).size == (640, 480)
    wait_for(lambda: angle(gray()) < 1)
    xdotool("key", "q")
    assert process.wait(30) == 0
