"""Evidence for a motion that does not come from the fit: whether two scans agree on what is surface and what is free.

Each scan's smooth surfels are looked up in the other's range image. A pose that is wrong along some direction puts the
surfels that face it into space which the other scan saw through.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringodom.geometry.axes import main_directions
from ringodom.geometry.se3 import invert, is_identity, relative
from ringodom.kernels import kernel
from ringodom.registration.features import Features
from ringodom.registration.sampling import main_axis
from ringodom.registration.visibility import CONFIRMED, UNSEEN, VIOLATED, observe

from .tracker import PlacedFrame

_MAX_ROUGHNESS = 0.06  # metres; rougher surfels, mostly foliage, are confirmed and violated by chance
_TOLERANCE = 0.1  # metres, in a street; the scene's scale halves it at most
FACING_COSINE = 0.6  # between a direction and the normal of a surfel that faces it
_MIN_INCIDENCE_COSINE = 0.1  # the other scan can tell nothing of a surfel that is seen more edge-on, as far ground is
VIOLATION_COST = 1.5  # in confirmations
_MAX_PROBES_PER_AXIS = 400


@dataclass(frozen=True)
class Evidence:
    """Counts of the surfels that face each of three orthogonal directions."""

    directions: np.ndarray  # (3, 3) rows, in the current frame
    confirmed: np.ndarray
    violated: np.ndarray
    available: np.ndarray  # in whichever scan has fewer, whether the other saw their places or not

    @cached_property
    def support(self) -> np.ndarray:
        return self.confirmed - VIOLATION_COST * self.violated

    @property
    def observations(self) -> int:
        return int(self.confirmed.sum() + self.violated.sum())

    @cached_property
    def agreement(self) -> np.ndarray:
        """Up to 1 where all agree, negative where violations prevail, and near 0 where there are few of either."""
        return self.support / (self.confirmed + self.violated + 10)


class View:
    """A placed frame, as evidence."""

    def __init__(self, placed: PlacedFrame, columns: int) -> None:
        self.placed = placed
        self._columns = columns

    @cached_property
    def probes(self) -> Features:
        """Smooth surfels that are not seen edge-on. Where many face one way, a sample of them is enough."""
        return self._probes(_MAX_PROBES_PER_AXIS)

    @cached_property
    def fewer_probes(self) -> Features:
        return self._probes(_MAX_PROBES_PER_AXIS // 2)

    def _probes(self, max_per_axis: int) -> Features:
        source = self.placed.frame.source
        origins = np.array([lidar.setup.T_frame_lidar[:3, 3] for lidar in self.placed.frame.lidars])
        roughness = source.roughness.astype(np.float32, copy=False)
        chosen = _choose_probes(source.features.points, source.features.directions, roughness, origins, max_per_axis)
        return source.select(chosen).deskewed(self.placed.path)

    def pose_in(self, other: "View") -> np.ndarray:
        """T_other_this."""
        return relative(other.placed.T_world_sensor, self.placed.T_world_sensor)

    def observe(self, surfels: Features) -> np.ndarray:
        """The outcome for each surfel, given in this frame. On a rig, one LiDAR's confirmation is enough."""
        frame = self.placed.frame
        path = self.placed.path
        tolerance = _TOLERANCE * max(frame.scale, 0.5)
        outcomes = None
        for lidar in frame.lidars:
            if not lidar.setup.usable:
                continue
            image = lidar.range_image(self._columns)
            probes = _in_frame_of(lidar.setup.T_frame_lidar, surfels)
            if path is not None:  # the image is skewed, so the surfels are skewed alike, by the time of their cells
                skewed = path.inverse.deskew(surfels, lidar.offsets_towards(image, probes.points))
                probes = _in_frame_of(lidar.setup.T_frame_lidar, skewed)
            seen = observe(image, probes, tolerance)
            outcomes = (
                seen if outcomes is None else np.where((outcomes == UNSEEN) | (seen == CONFIRMED), seen, outcomes)
            )
        return np.full(len(surfels), UNSEEN, np.int8) if outcomes is None else outcomes


def gather_evidence(reference: View, current: View, with_fewer_probes: bool = False) -> Evidence:
    reference_probes, probes = (
        view.fewer_probes if with_fewer_probes else view.probes for view in (reference, current)
    )
    reference_probes = reference_probes.transformed(reference.pose_in(current))
    outcomes = np.concatenate(
        [reference.observe(probes.transformed(current.pose_in(reference))), current.observe(reference_probes)]
    )
    normals = np.concatenate([probes.directions, reference_probes.directions])
    directions = main_directions(normals.compress(outcomes == CONFIRMED, axis=0))
    by_current, by_reference = _count_facing(normals, outcomes, directions, len(probes))
    by_both = by_current + by_reference
    available = np.minimum(by_current.sum(axis=0), by_reference.sum(axis=0))
    return Evidence(directions, by_both[CONFIRMED], by_both[VIOLATED], available)


@kernel
def _choose_probes(
    points: np.ndarray, normals: np.ndarray, roughness: np.ndarray, origins: np.ndarray, max_per_axis: int
) -> np.ndarray:
    """The indices of smooth surfels that face a LiDAR, thinned evenly where too many have the same main axis."""
    groups = np.empty((3, len(normals)), np.int64)
    sizes = np.zeros(3, np.int64)
    for i in range(len(normals)):
        axis = main_axis(normals[i, 0], normals[i, 1], normals[i, 2])
        groups[axis, sizes[axis]] = i
        faces_a_lidar = False
        for k in range(len(origins)):
            x, y, z = origins[k, 0] - points[i, 0], origins[k, 1] - points[i, 1], origins[k, 2] - points[i, 2]
            height = normals[i, 0] * x + normals[i, 1] * y + normals[i, 2] * z
            faces_a_lidar |= height * height > _MIN_INCIDENCE_COSINE**2 * (x * x + y * y + z * z)
        sizes[axis] += faces_a_lidar & (roughness[i] < _MAX_ROUGHNESS)
    chosen = np.empty(3 * max_per_axis, np.int64)
    count = 0
    for axis in range(3):
        for k in range(0, sizes[axis], sizes[axis] // max_per_axis + 1):
            chosen[count] = groups[axis, k]
            count += 1
    return chosen[:count]


@kernel
def _count_facing(normals: np.ndarray, outcomes: np.ndarray, directions: np.ndarray, split: int) -> np.ndarray:
    """Counts of the surfels that face each direction: [before `split` or after, outcome, direction]."""
    counts = np.zeros((2, 3, 3), np.int64)
    for i in range(len(normals)):
        for a in range(3):
            cosine = directions[a, 0] * normals[i, 0] + directions[a, 1] * normals[i, 1]
            cosine += directions[a, 2] * normals[i, 2]
            counts[int(i >= split), outcomes[i], a] += abs(cosine) > FACING_COSINE
    return counts


def _in_frame_of(T_frame_lidar: np.ndarray, surfels: Features) -> Features:
    return surfels if is_identity(T_frame_lidar) else surfels.transformed(invert(T_frame_lidar))
