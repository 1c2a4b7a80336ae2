"""The panel in Chromium."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from streamcc.apps.cli.config import tomllib
from tests.helpers import COMMAND, LAMP, angle, lit, scene, write_clip

pytestmark = pytest.mark.parts

NAME = "<img src=x onerror=alert(1)>"
PIXEL = """([x, y]) => {
  const c = document.querySelector("canvas");
  return [...c.getContext("2d").getImageData(x * c.width, y * c.height, 1, 1).data].slice(0, 3);
}"""


def test_a_rig_by_mouse_and_keyboard_and_on_a_phone(cli, start):
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    right = scene(640, 360).copy()
    right[40:120, 520:600] = 150
    write_clip("in.mkv", [lit(right, LAMP)] * 600, times=[k / 5 for k in range(600)])
    table = 'source = "in.mkv"\noutput = "panel:0"\n'
    Path("rig.toml").write_text(f'[cameras.desk]\n{table}[cameras."{NAME}"]\n{table}')
    process = start(*COMMAND, "rig", "rig.toml", stderr=subprocess.PIPE)
    url = next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
    with api.sync_playwright() as driver:
        page, problems = driver.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on(
            "request", lambda r: r.url.startswith((url[:20], "data:")) or problems.append(r.url)
        )
        api.expect.set_options(timeout=60_000)
        page.goto(url)

        def pressed(name):
            api.expect(page.locator(f"#{name}")).to_have_attribute("aria-pressed", "true")

        def patch_until(test):
            for _ in range(600):
                if min(rgb := page.evaluate(PIXEL, [0.875, 0.22])) > 40 and test(rgb):
                    return
                page.wait_for_timeout(100)
            raise AssertionError(rgb)

        api.expect(page.locator("option")).to_have_count(2)
        assert NAME in page.locator("option").all_text_contents()
        pressed("auto")
        page.keyboard.press("b")
        patch_until(lambda rgb: rgb[0] > 1.35 * rgb[2])
        page.locator("#wipe").fill("40")
        page.get_by_text("Pick a gray spot").click()
        box = page.locator("canvas").bounding_box()
        page.mouse.click(box["x"] + 0.875 * box["width"], box["y"] + 0.22 * box["height"])
        pressed("lock")
        patch_until(lambda rgb: angle(rgb) < 1)
        page.locator("#kelvin").press("End")
        pressed("manual")
        patch_until(lambda rgb: rgb[0] > 1.6 * rgb[2])
        page.get_by_text("Save settings").click()
        with page.expect_download() as download:
            page.get_by_text("Download a copy").click()
        assert tomllib.loads(Path(download.value.path()).read_text())["kelvin"] == 12000
        page.keyboard.press("a")
        pressed("auto")
        page.get_by_text("Calibrate from").click()
        api.expect(page.locator("#message")).to_contain_text("found no 24-patch chart")
        page.screenshot(path="desktop.png")
        page.set_viewport_size({"width": 360, "height": 740})
        page.screenshot(path="phone.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        process.terminate()
        assert process.wait(30) == 0
        api.expect(page.locator("#status")).to_have_text("Disconnected")
        assert not problems
