"""LiDAR odometry and ground segmentation on ring-by-azimuth matrices.

The names in `__all__` are the public interface. They load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import RingodomError, RingodomWarning
    from .ground.flood import flood
    from .ground.segmenter import GroundSegmenter
    from .io.imu import read_imu
    from .io.opening import open_recording
    from .navigation.imu import Imu
    from .odometry.estimator import Step
    from .odometry.odometry import Odometry
    from .odometry.tracker import Status
    from .registration.pair import register
    from .registration.solver import Registration
    from .scan.scan import Scan
    from .warmup import warm_up

__all__ = [
    "GroundSegmenter",
    "Imu",
    "Odometry",
    "Registration",
    "RingodomError",
    "RingodomWarning",
    "Scan",
    "Status",
    "Step",
    "flood",
    "open_recording",
    "read_imu",
    "register",
    "warm_up",
]

_HOMES = {
    "errors": ("RingodomError", "RingodomWarning"),
    "ground.flood": ("flood",),
    "ground.segmenter": ("GroundSegmenter",),
    "io.imu": ("read_imu",),
    "io.opening": ("open_recording",),
    "navigation.imu": ("Imu",),
    "odometry.estimator": ("Step",),
    "odometry.odometry": ("Odometry",),
    "odometry.tracker": ("Status",),
    "registration.pair": ("register",),
    "registration.solver": ("Registration",),
    "scan.scan": ("Scan",),
    "warmup": ("warm_up",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
