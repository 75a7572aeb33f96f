"""The parts of SciPy that the robot's code may need, each imported at its first call.

Importing any of them takes longer than the first scans do, and most runs need none.
"""

from importlib import import_module
from typing import Any


class _Deferred:
    """Stands for a class or a function. It can be called and its attributes read, but it is no type."""

    def __init__(self, module: str, name: str) -> None:
        self._module = module
        self._name = name
        self._target: Any = None

    def resolve(self) -> Any:
        if self._target is None:
            self._target = getattr(import_module(self._module), self._name)
        return self._target

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.resolve()(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # introspection must not start the import
            raise AttributeError(name)
        return getattr(self.resolve(), name)


Rotation: Any = _Deferred("scipy.spatial.transform", "Rotation")
Slerp: Any = _Deferred("scipy.spatial.transform", "Slerp")
cKDTree: Any = _Deferred("scipy.spatial", "cKDTree")
gaussian_filter1d: Any = _Deferred("scipy.ndimage", "gaussian_filter1d")
median_filter: Any = _Deferred("scipy.ndimage", "median_filter")
uniform_filter1d: Any = _Deferred("scipy.ndimage", "uniform_filter1d")


def import_all() -> None:
    """For a program that would rather wait now than in the middle of a run."""
    for value in globals().values():
        if isinstance(value, _Deferred):
            value.resolve()
