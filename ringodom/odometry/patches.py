"""The surface patches of a frame that are matched against the map, and added to it."""

from dataclasses import dataclass

import numpy as np

from ringodom.registration.deskew import SweepPath
from ringodom.registration.icp import Features, joined
from ringodom.registration.local_map import SPACING
from ringodom.registration.ring_features import EDGE, SURFACE, edge_features, ring_labels
from ringodom.registration.sampling import heaviest, surface_features
from ringodom.scan.encoder import Matrix
from ringodom.scan.surface import surface_of

from .frame import Frame

_NEAR = 30.0  # metres at which an upright patch has half its weight in a street; 2 m in a room, where noise rules
_CANDIDATES = 0.75  # times the spacing of the patches, between the cells that they are chosen from
_SMOOTH = 0.01  # metres of roughness at which a patch's weight has halved
_LEVEL = 0.3  # the weight of a level patch
_UPRIGHT_SPACING = 0.4  # times that of level patches, which are many and say nothing of the way ahead


@dataclass(frozen=True)
class Patches:
    features: Features
    offsets: np.ndarray | None  # seconds from the frame's time, if it is skewed

    @classmethod
    def of(cls, frame: Frame, columns: int, scale: float, detector: str, threads: int | None) -> "Patches":
        """Those of all the frame's LiDARs, in the first one's frame. `detector` is smooth, skip or curvature."""
        parts, offsets = [], []
        for part, T_frame_part in frame.parts():
            if not part.empty:
                features, cells = _features(matrix := part.matrix(columns), scale, detector, threads)
                parts.append(features if part is frame else features.transformed(T_frame_part))
                during = part.cell_offsets(matrix, cells) if part.skewed else np.zeros(len(cells))
                offsets.append(during + (part.time - frame.time))
        times = np.concatenate(offsets)
        return cls(parts[0] if len(parts) == 1 else joined(parts), times if times.any() else None)

    def thinned(self, spacing: float) -> "Patches":
        level = _level(self.features)
        kinds = (np.flatnonzero(level), spacing), (np.flatnonzero(~level), spacing * _UPRIGHT_SPACING)
        chosen = np.concatenate([kind[heaviest(self.features.select(kind), size)] for kind, size in kinds])
        return Patches(self.features.select(chosen), None if self.offsets is None else self.offsets[chosen])

    def deskewed(self, twist: np.ndarray) -> Features:
        """At a constant velocity."""
        if self.offsets is None:
            return self.features
        return SweepPath.steady(self.offsets, twist).deskew(self.features, self.offsets)


@dataclass(frozen=True)
class Sighting:
    """The last frame as the tracker saw it, for those who build on odometry."""

    patches: Patches
    scale: float
    twist: np.ndarray  # since the frame before
    path: SweepPath | None = None  # as registration found it

    def features(self) -> Features:
        if self.path is None or self.patches.offsets is None:
            return self.patches.deskewed(self.twist)
        return self.path.deskew(self.patches.features, self.patches.offsets)


def _features(matrix: Matrix, scale: float, detector: str, threads: int | None) -> tuple[Features, np.ndarray]:
    """Near upright patches count for less: a range error of b metres at range r stretches the path by up to b / r.
    Near level ones stretch nothing, and they hold height, roll and pitch best."""
    surface = surface_of(matrix, SPACING * scale * _CANDIDATES, threads)
    labels = None if detector == "smooth" else ring_labels(matrix, detector).ravel()
    roughness = (
        surface.roughness if labels is None else np.where(labels[surface.cells] == SURFACE, surface.roughness, np.inf)
    )
    features, chosen = surface_features(surface.points, surface.normals, roughness, SPACING * scale, _SMOOTH)
    cells = surface.cells[chosen]
    if labels is not None:
        corners = np.flatnonzero(labels == EDGE)
        edges, straight = edge_features(matrix.vertices.reshape(-1, 3)[corners])
        features, cells = joined([edges, features]), np.concatenate([corners[straight], cells])
    reach = np.einsum("ij,ij->i", features.points, features.points) ** 2
    features.attributes[:, 3] *= np.where(_level(features), _LEVEL, reach / (reach + (_NEAR * scale**2) ** 4))
    return features, cells


def _level(features: Features) -> np.ndarray:
    """An edge, whose weight is negative, holds its own direction and not a normal."""
    return (np.abs(features.attributes[:, 2]) > 0.8) & (features.attributes[:, 3] > 0)
