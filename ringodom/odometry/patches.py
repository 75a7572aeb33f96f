"""The surface patches of a frame that are matched against the map, and added to it."""

from dataclasses import dataclass

import numpy as np

from ringodom.registration.icp import Features
from ringodom.registration.sampling import heaviest, surface_features
from ringodom.scan.encoder import Matrix
from ringodom.scan.surface import surface_of

from .deskew import Turns, deskew
from .frame import Frame

_NEAR = 30.0  # metres at which a patch has half its weight, in a street
_LEVEL = 0.1  # the weight of a level patch


@dataclass(frozen=True)
class Patches:
    features: Features
    offsets: np.ndarray | None  # seconds from the frame's time, if it is skewed

    @classmethod
    def of(cls, frame: Frame, matrix: Matrix, spacing: float, scale: float, threads: int | None) -> "Patches":
        """Near patches count for less: a range error of b metres at range r stretches the path by up to b / r.
        So do level ones, which are many and say nothing of the way ahead."""
        surface = surface_of(matrix, spacing / 2, threads)
        features, chosen = surface_features(*surface[1:], spacing)
        reach = np.einsum("ij,ij->i", features.points, features.points) ** 2
        features.attributes[:, 3] *= reach / (reach + (_NEAR * scale) ** 4)
        features.attributes[:, 3] *= np.where(np.abs(features.attributes[:, 2]) > 0.8, _LEVEL, 1)
        return cls(features, frame.cell_offsets(matrix, surface.cells[chosen]) if frame.skewed else None)

    def thinned(self, spacing: float) -> "Patches":
        chosen = heaviest(self.features, spacing)
        return Patches(self.features.select(chosen), None if self.offsets is None else self.offsets[chosen])

    def deskewed(self, twist: np.ndarray, turns: Turns | None = None) -> Features:
        return self.features if self.offsets is None else deskew(self.features, self.offsets, twist, turns)
