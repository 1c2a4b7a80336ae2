import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageGrab

from tests.helpers import COMMAND, LAMP, angle, cast, linear, lit, scene, wait_for, write_clip

pytestmark = pytest.mark.parts


def test_the_window_its_keys_and_a_click(cli, cv2, start):
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    right = scene(640, 480).copy()
    right[200:280, 500:580] = 150
    warm = lit(right, LAMP)
    write_clip("in.mkv", [warm] * 400, times=[k / 4 for k in range(400)])
    number = start(
        "Xvfb", "-displayfd", "1", "-screen", "0", "800x600x24", stdout=subprocess.PIPE
    ).stdout.readline()
    environment = os.environ | {"DISPLAY": f":{number.strip()}"}
    process = start(*COMMAND, "run", "in.mkv", "--realtime", env=environment)

    def xdotool(*arguments):
        return subprocess.run(
            ["xdotool", *map(str, arguments)], env=environment, capture_output=True, text=True
        ).stdout

    window = wait_for(lambda: xdotool("search", "--onlyvisible", "--name", "^streamcc$").split())[0]

    def screen():
        place = dict(
            line.split("=") for line in xdotool("getwindowgeometry", "--shell", window).split()
        )
        x, y = int(place["X"]), int(place["Y"])
        return np.asarray(ImageGrab.grab((x, y, x + 640, y + 480), xdisplay=environment["DISPLAY"]))

    def gray():
        return linear(screen()[230:250, 530:550]).mean((0, 1)) + 1e-9

    wait_for(
        lambda: gray().min() > 0.05 and cast(screen()[30:450], right[30:450]) < 0.4 * angle(LAMP)
    )
    xdotool("mousemove", "--window", window, 540, 240, "windowfocus", window, "key", "b")
    wait_for(lambda: angle(gray(), LAMP) < 2)
    xdotool("key", "b", "click", 1)
    wait_for(lambda: angle(gray()) < 1)
    xdotool("key", "w", "w", "w")
    wait_for(lambda: gray()[0] > 1.15 * gray()[2])
    Image.fromarray(screen()).save("screenshot.png")
    xdotool("key", "c", "c", "c", "s")
    snapshot = wait_for(lambda: list(Path().glob("streamcc-*.png")))[0]
    assert Image.open(snapshot).size == (640, 480)
    wait_for(lambda: angle(gray()) < 1)
    xdotool("key", "q")
    assert process.wait(30) == 0
