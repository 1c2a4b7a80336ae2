"""Draws the README's animation and the panel's picture, from the demo's photograph."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from benchmarks.common import lit
from streamcc import Pipeline, WhiteBalancer, estimate_illuminant
from streamcc.apps.demo import clip as demo
from streamcc.core.color.spaces import Array

DOCS = Path(__file__).parents[1] / "docs"
_RATE, _SIZE = 30, (256, 200)


def _frames(size: tuple[int, int]) -> Iterator[tuple[Array, float]]:
    """RGB under the demo's lights, from a camera that moves in on the orange suit."""
    photograph = demo.photograph()
    for index in range(demo.FRAMES):
        swing = (1 - np.cos(2 * np.pi * index / demo.FRAMES)) / 2
        width = 500 - 130 * swing
        left, top = 6 - 4 * swing, 4 + 50 * swing
        box = left, top, left + width, top + width * size[1] / size[0]
        light = demo.light_at(index / _RATE)
        view = np.asarray(photograph.resize(size, Image.Resampling.LANCZOS, box))
        yield lit(view, light / light.max()), index / _RATE


def animation() -> None:
    """The input, a gray world for each frame, and streamcc."""
    balancer, sheets = WhiteBalancer(order="rgb"), []
    for frame, seconds in _frames(_SIZE):
        gray = estimate_illuminant(frame, "gray-world", order="rgb").illuminant
        tiles = {
            "input": frame,
            "gray world, each frame": WhiteBalancer(gains=1 / gray, order="rgb").process(frame),
            "streamcc": balancer.process(frame, seconds),
        }
        sheet = Image.fromarray(np.pad(np.hstack([*tiles.values()]), ((24, 0), (0, 0), (0, 0))))
        for column, name in enumerate(tiles):
            place = (column + 0.5) * _SIZE[0], 12
            ImageDraw.Draw(sheet).text(place, name, font=ImageFont.load_default(15), anchor="mm")
        sheets.append(sheet)
    first, *rest = sheets[::4]
    timing = {"duration": 4000 // _RATE, "loop": 0}
    first.save(
        DOCS / "changing-light.webp", save_all=True, append_images=rest, quality=40, **timing
    )


def panel(folder: Path) -> None:
    """The page in Chromium, once its charts have something to show."""
    from playwright.sync_api import sync_playwright

    frames = [frame[..., ::-1] for frame, _ in _frames((800, 520))]
    Pipeline(
        frames * 8,
        clip := folder / "camera.mp4",
        balancer=WhiteBalancer(strength=0),
        preset="ultrafast",
    ).run()
    command = [sys.executable, "-m", "streamcc", "run", clip.name, "panel:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=folder) as process:
        try:
            url = next(m[0] for line in process.stderr if (m := re.search(r"http://\S+", line)))
            with sync_playwright() as driver:
                browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(
                    viewport={"width": 1180, "height": 760}, color_scheme="dark"
                )
                page.goto(url)
                while page.request.get(url.replace("/?", "/api/state?")).json()["time"] < 32.8:
                    page.wait_for_timeout(100)
                page.screenshot(path=DOCS / "panel.jpg", quality=80)
        finally:
            process.terminate()


if __name__ == "__main__":
    animation()
    with tempfile.TemporaryDirectory() as name:
        panel(Path(name))
