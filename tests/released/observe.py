"""What a user can see of streamcc, through its public names alone.

`record.py` stored these observations of the first release, and the tests make them again.
"""

import contextlib
import inspect
import io
import json
import os
import shutil
from pathlib import Path

import av
import click
import numpy as np
from PIL import Image

import streamcc
from streamcc import WhiteBalancer
from streamcc.apps.cli.main import execute
from streamcc.apps.cli.main import streamcc as commands

FIXTURES = Path(__file__).with_name("fixtures")
METHODS = ("n-color", "matrix", "both")
CLASSICAL = ("pca", "planck", "block", "gray-world", "white-patch", "shades-of-gray", "gray-edge")
CAMERA_TO_XYZ = [[0.65, 0.28, 0.02], [0.27, 0.95, -0.22], [0.02, -0.12, 1.35]]
STATES = {
    "locked": {},
    "unlocked": {},
    "tone-locked": {"estimator": "auto", "tone_balance": True},
    "tone-unlocked": {"estimator": "auto", "tone_balance": True},
}
MEMBERS = {
    "WhiteBalancer": "process lock unlock reset save_state restore_state",
    "Pipeline": "run stop __iter__",
    "Profile": "load save",
    "Rig": "process",
}


def picture():
    """The demo's portrait under a warm lamp, 64×48, in RGB."""
    return np.asarray(Image.open(FIXTURES / "warm.png"))


def command(*arguments):
    """The exit status and standard output of a command line."""
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        return execute([str(argument) for argument in arguments]), out.getvalue()


def _parameter(parameter):
    return {
        "spellings": sorted(parameter.opts + parameter.secondary_opts),
        "choices": list(getattr(parameter.type, "choices", ())),
        "required": parameter.required,
        "switch": getattr(parameter, "is_flag", False),
        "repeats": parameter.multiple or parameter.nargs < 0,
    }


def flags():
    """Each command's flags by name, and its arguments by position."""
    found = {}
    for name, entry in {"": commands, **commands.commands}.items():
        arguments = [p for p in entry.params if isinstance(p, click.Argument)]
        found[name] = {p.opts[-1]: _parameter(p) for p in entry.params if p not in arguments}
        for index, argument in enumerate(arguments):
            found[name][str(index)] = _parameter(argument) | {"spellings": []}
    return found


def signatures():
    """The name, kind and default of each parameter of each public function."""
    functions = {name: getattr(streamcc, name) for name in streamcc.__all__}
    for name in ("Profile", "State", "StreamccError"):  # users do not construct these
        del functions[name]
    for owner, names in MEMBERS.items():
        functions |= {f"{owner}.{n}": getattr(getattr(streamcc, owner), n) for n in names.split()}
    return {
        name: [
            [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
    }


def keyword_cases():
    """Keywords whose colours do not depend on the model or the default smoother."""
    cases = {
        "kelvin": {"kelvin": 3600},
        "tint": {"tint": 15},
        "kelvin and tint": {"kelvin": 9000, "tint": -8},
        "gains": {"gains": (0.8, 1, 1.7)},
        "strength": {"kelvin": 3600, "strength": 0.5},
        "no strength": {"strength": 0},
        "gray_region": {"gray_region": (40, 2, 8, 8)},
        "region": {"estimator": "white-patch", "region": (0, 0, 32, 24)},
        "mask": {"estimator": "white-patch", "mask": np.tri(48, 64, dtype=bool)},
        "order": {"kelvin": 3600, "order": "bgr"},
        "to_xyz": {"kelvin": 3600, "to_xyz": CAMERA_TO_XYZ},
        "white_level": {"kelvin": 3600, "white_level": 250},
        "tone_balance": {"tone_balance": True},
        "threads": {"kelvin": 3600, "threads": 2},
        "function": {"estimator": lambda thumbnail: thumbnail.linear_rgb[thumbnail.valid].mean(0)},
    }
    for name in ("von-kries", "bradford", "cat16", "xyz"):
        cases[f"adaptation {name}"] = {"kelvin": 3600, "adaptation": name}
    for name in ("linear", "gamma22", "gamma24", "gamma28", "hlg", "pq"):
        cases[f"transfer {name}"] = {"gains": (0.8, 1, 1.7), "transfer": name}
    for name in (*CLASSICAL, "pca:percent=9", "gray-edge:order=2,p=2,sigma=1", "planck:sigma=5"):
        cases[f"estimator {name}"] = {"estimator": name, "smoother": "exponential"}
    for name in METHODS:
        cases[f"profile {name}"] = {"profile": FIXTURES / f"{name}.json"}
    cases["half a profile"] = {"profile": FIXTURES / "both.json", "strength": 0.5}
    cases["profile and kelvin"] = {"profile": FIXTURES / "both.json", "kelvin": 4500}
    return cases


def corrected(keywords, state=None):
    """The picture through a new balancer."""
    balancer = WhiteBalancer(**{"order": "rgb", **keywords})
    if state:
        balancer.restore_state(json.loads((FIXTURES / f"state-{state}.json").read_text()))
    return balancer.process(picture())


FLAG_CASES = (
    "--kelvin 3600 --tint 5 --strength 0.8",
    "--gains 0.8,1,1.7 --adaptation von-kries",
    "--gray-region 40,2,8,8",
    "--estimator white-patch --region 0,0,32,24 --smoother exponential --smoothing 2 --once",
    "--profile both.json --threads 2",
    "--tone-balance",
    "--kelvin 3600 --compare",
    "--kelvin 3600 --transfer gamma22 --primaries bt2020",
    "--kelvin 3600 --transfer gamma24",
    "--kelvin 3600 --matrix bt709 --range full",
    "--kelvin 3600 --duration 0.1",
    "--config studio.toml",
    "--config studio.toml --gains 1,1,1.5",
    "--config every-key.toml",
)


def enter(folder):
    """Work in a copy of the fixtures."""
    shutil.copytree(FIXTURES, folder, dirs_exist_ok=True)
    os.chdir(folder)


def frames(path):
    """A clip's frames in RGB."""
    with av.open(str(path)) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)])


def run_with(flag_case):
    """The frames that `streamcc run` writes, with no loss in the codec."""
    arguments = "warm.mkv", "out.mkv", "--codec", "ffv1", "--overwrite", *flag_case.split()
    assert command("run", *arguments)[0] == 0, flag_case
    return frames("out.mkv")


def reports():
    """What the commands print for programs to read."""
    fixed = "--estimator", "white-patch"
    log = command("run", "warm.mkv", "--log", "-", *fixed, "--smoother", "exponential")[1]
    header, *rows = (line.split(",") for line in log.splitlines())
    assert command("export-lut", "both.json", "-o", "a.cube", "--points", "3")[0] == 0
    return {
        "log header": header,
        "log": [dict(zip(header, map(float, row), strict=True)) for row in rows],
        "analyze": json.loads(command("analyze", "warm.png", "--json", *fixed)[1]),
        "evaluate": json.loads(command("evaluate", "labels.csv", "--json", *fixed)[1]),
        "cube": np.loadtxt("a.cube", skiprows=2).tolist(),
    }
