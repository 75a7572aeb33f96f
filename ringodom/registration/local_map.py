"""The recent keyframes' surfaces, in one bounded index."""

from collections.abc import Sequence

import numpy as np

from ringodom.geometry.se3 import angle_of, invert

from .icp import Features, PlaneMatcher
from .sampling import best_in_voxels
from .solver import Prior, Registration, Solver
from .voxel_index import VoxelIndex
from .weights import Robust

SPACING = 0.4
_CAPACITY = 150_000
_ROUGH = Solver(Robust("cauchy", 0.2, "fixed"), matchings=6, steps=2, tolerance=0.05)
_FINE = Solver(Robust("cauchy", 0.03, "fixed"), matchings=3, steps=3, tolerance=0.005)


class LocalMap:
    def __init__(self) -> None:
        self._index = VoxelIndex(1.0, _CAPACITY)
        self._T_world_keyframe: np.ndarray | None = None

    def register(self, features: Features, guess: np.ndarray, priors: Sequence[Prior] = ()) -> Registration:
        source = features.select(best_in_voxels(features.points, -features.attributes[:, 3], 1.0, 0.0))
        matcher = PlaneMatcher(source, self._index)
        return _FINE.solve(matcher, _ROUGH.solve(matcher, guess, priors).T_target_source, priors)

    def update(self, features: Features, T_world_sensor: np.ndarray) -> None:
        if self._T_world_keyframe is not None:
            motion = invert(self._T_world_keyframe) @ T_world_sensor
            if np.linalg.norm(motion[:3, 3]) < 1.0 and angle_of(motion) < 0.1:
                return
        if self._index.size + len(features.points) > _CAPACITY:
            self._index.keep(np.arange(self._index.size) > self._index.size // 4)
        self._index.add(*features.transformed(T_world_sensor), SPACING)
        self._T_world_keyframe = T_world_sensor
