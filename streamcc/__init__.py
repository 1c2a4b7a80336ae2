"""Real-time automatic white balance for video and cameras.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamcc.balancer import State, WhiteBalancer, estimate_illuminant
    from streamcc.calibration.calibrate import calibrate
    from streamcc.correction.profile import Profile
    from streamcc.errors import StreamccError
    from streamcc.estimators.base import Estimate
    from streamcc.frame.thumbnail import Thumbnail
    from streamcc.pipeline.pipeline import Pipeline
    from streamcc.tools.rig import Rig

__all__ = [
    "Estimate",
    "Pipeline",
    "Profile",
    "Rig",
    "State",
    "StreamccError",
    "Thumbnail",
    "WhiteBalancer",
    "calibrate",
    "estimate_illuminant",
]

# Imported on first use: `--help` must be quick, and the preview's process must never load PyAV.
_HOMES = {
    "Estimate": "estimators.base",
    "Pipeline": "pipeline.pipeline",
    "Profile": "correction.profile",
    "Rig": "tools.rig",
    "State": "balancer",
    "StreamccError": "errors",
    "Thumbnail": "frame.thumbnail",
    "WhiteBalancer": "balancer",
    "calibrate": "calibration.calibrate",
    "estimate_illuminant": "balancer",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'streamcc' has no attribute {name!r}")
        return getattr(import_module(f"streamcc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
