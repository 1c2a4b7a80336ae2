"""Writes the fixtures. It belongs in a checkout of 19b4853, never in a later one.

With this folder copied there: python -m tests.released.second.record
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

from streamcc import WhiteBalancer, calibrate
from tests import helpers
from tests.parts.ros2_client import isolated
from tests.released import observe as first
from tests.released.second import observe
from tests.released.second.observe import FIXTURES


def write_json(name, value):
    (FIXTURES / name).write_text(json.dumps(value, separators=(",", ":")) + "\n")


def write_profiles():
    lights = (1, 0.7, 0.35), (0.9, 0.95, 1), (0.8, 1, 0.6)
    charts = [helpers.chart_picture(helpers.camera(helpers.chart_srgb(), x)) for x in lights]
    calibrate(charts[0], order="rgb").profile.save(FIXTURES / "one-light.json", overwrite=True)
    calibrate(*charts, order="rgb").profile.save(FIXTURES / "three-lights.json", overwrite=True)


def write_states():
    balancer = WhiteBalancer(order="rgb")
    for frame in [helpers.scene(64, 48)] * 20 + [first.picture()] * 20:
        balancer.process(frame)
    write_json("state-unlocked.json", balancer.save_state())
    balancer.lock()
    write_json("state-locked.json", balancer.save_state())
    return balancer.state.illuminant.tolist()


def write_config():
    with observe.panel(first.picture()) as ask:
        ask("/api/settings", {"strength": 0.9, "smoothing": 2})
        ask("/api/lock", {})
        saved = json.loads(ask("/api/save", {})[2])
    shutil.copy(saved["path"], FIXTURES / "panel.toml")


def write_ledger():
    os.mkdir("in")
    shutil.copy("warm.png", "in")
    helpers.write_clip("long.mkv", [first.picture()] * 60)
    Path("in/cut.mkv").write_bytes(Path("long.mkv").read_bytes()[:-2000])
    assert first.command("batch", "in", "--output-dir", "out")[0] == 3
    ledger = Path("out/.streamcc-batch").read_text()
    (FIXTURES / "ledger.jsonl").write_text(ledger.replace(os.getcwd(), "/videos"))


def write_ros_graph():
    write_json("ros.json", observe.ros_graph())


def main():
    isolated("tests.released.second.record", "write_ros_graph")
    write_profiles()
    observed = {"light": write_states()}
    pictures = observe.colours()
    for name in ("locked", "unlocked"):
        pictures[name] = observe.restored(name).process(first.picture())
    with tempfile.TemporaryDirectory() as folder:
        first.enter(folder)
        write_config()
        write_ledger()
        shutil.copy(FIXTURES / "panel.toml", folder)
        pictures |= {case: first.run_with(case) for case in observe.FLAG_CASES}
        observed["shot list"] = observe.shot_list()
        observed["routes"] = observe.routes()
    observed["flags"] = first.flags()
    observed["signatures"] = observe.signatures()
    observed["attributes"] = observe.attributes()
    np.savez_compressed(FIXTURES / "colours.npz", **pictures)
    write_json("observed.json", observed)


if __name__ == "__main__":
    main()
