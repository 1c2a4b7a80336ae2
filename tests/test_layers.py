import re

from tests.helpers import ROOT

# From the bottom up; the parts on one line may not import each other.
LAYERS = """
errors
settings
color
kernels storage
frame
estimators correction stills messages bags
smoothing
balancer
sources
sinks
calibration
panel
pipeline
analysis batch rig demo export
ros
cli
"""


def test_imports_point_one_way():
    height = {name: k for k, line in enumerate(LAYERS.splitlines()) for name in line.split()}
    upward = []
    for path in ROOT.glob("streamcc/**/[!_]*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        text = re.sub(r"if TYPE_CHECKING:\n(    .*\n|\n)+", "", path.read_text())
        for module, names in re.findall(r"from streamcc(?:\.(\w+)\S*)? import (.*)", text):
            others = {module} if module else set(names.split(", "))
            upward += [(path.name, o) for o in others - {part} if height[o] >= height[part]]
    assert upward == []
