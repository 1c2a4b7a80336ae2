"""Which name each picture gets."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.helpers import write_clip

LEVELS = 40, 120, 200


def levels_in(folder):
    return {p.name: np.mean(Image.open(p)) for p in Path(folder).iterdir()}


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        ("in.mp4 out/", {"000001.png": 40, "000002.png": 120, "000003.png": 200}),
        ("in.mp4 out/f%02d.jpg", {"f01.jpg": 40, "f02.jpg": 120, "f03.jpg": 200}),
        ("in out", {"a1.png": 40, "a2.png": 120, "a10.png": 200}),
        ("in out/%d.tif", {"1.tif": 40, "2.tif": 120, "3.tif": 200}),
        ("in out/%d.tif --start 1 --rate 1", {"2.tif": 120, "3.tif": 200}),
        ("in out --start 2 --rate 1", {"a10.png": 200}),
        ("in/a2.png out/", {"a2.png": 120}),
    ],
)
def test_names(cli, line, wanted):
    pictures = [np.full((16, 16, 3), level, "u1") for level in LEVELS]
    write_clip("in.mp4", pictures)
    os.mkdir("in")
    for number, picture in zip((1, 2, 10), pictures, strict=True):
        Image.fromarray(picture).save(f"in/a{number}.png")
    arguments = "run", *line.split(), "--strength", "0"
    ran = cli(*arguments)
    assert ran.status == 0, ran.err
    assert levels_in("out") == pytest.approx(wanted, abs=2)
    assert "--overwrite" in cli(*arguments).err
    assert cli(*arguments, "--overwrite").status == 0
