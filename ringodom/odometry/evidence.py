"""Evidence for a motion that does not come from the fit: whether two scans agree on what is surface and what is free.

Each scan's smooth surfels are looked up in the other's range image. A pose that is wrong along some direction puts the
surfels that face it into space which the other scan saw through.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import invert, is_identity
from ringodom.registration.features import Features
from ringodom.registration.visibility import CONFIRMED, UNSEEN, VIOLATED, observe

from .tracker import PlacedFrame

_MAX_ROUGHNESS = 0.06  # metres; rougher surfels, mostly foliage, are confirmed and violated by chance
_TOLERANCE = 0.1  # metres, in a street; the scene's scale halves it at most
_MIN_COSINE = 0.6  # between a direction and the normal of a surfel that faces it
_VIOLATION_COST = 1.5  # in confirmations
_MAX_PROBES_PER_AXIS = 400
_MAX_SLIDE_PROBES = 150  # of each scan


@dataclass(frozen=True)
class Evidence:
    """Counts of the surfels that face each of three orthogonal directions."""

    directions: np.ndarray  # (3, 3) rows, in the current frame
    confirmed: np.ndarray
    violated: np.ndarray
    available: np.ndarray  # in whichever scan has fewer, whether the other saw their places or not

    @property
    def support(self) -> np.ndarray:
        return self.confirmed - _VIOLATION_COST * self.violated

    @property
    def observations(self) -> int:
        return int(self.confirmed.sum() + self.violated.sum())

    @property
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
        """Smooth surfels. Where many face one way, as on the ground, a sample of them is enough."""
        source = self.placed.frame.source
        main_axes = np.abs(source.features.directions).argmax(axis=1)
        groups = (np.flatnonzero((main_axes == axis) & (source.roughness < _MAX_ROUGHNESS)) for axis in range(3))
        samples = [group[:: len(group) // _MAX_PROBES_PER_AXIS + 1] for group in groups]
        return source.select(np.concatenate(samples)).deskewed(self.placed.path)

    def observe(self, surfels: Features) -> np.ndarray:
        """The outcome for each surfel, given in this frame. On a rig, one LiDAR's confirmation is enough."""
        frame = self.placed.frame
        path = self.placed.path
        tolerance = _TOLERANCE * max(frame.scale, 0.5)
        outcomes = np.full(len(surfels), UNSEEN, np.int8)
        for lidar in frame.lidars:
            if not lidar.setup.usable:
                continue
            image = lidar.range_image(self._columns)
            seen = observe(image, _in_frame_of(lidar.setup.T_frame_lidar, surfels), tolerance)
            if path is not None:  # the image is skewed, so the surfels are skewed alike, by the time of their cells
                skewed = path.inverse.deskew(surfels, lidar.cell_offsets(image, seen.cells))
                seen = observe(image, _in_frame_of(lidar.setup.T_frame_lidar, skewed), tolerance)
            outcomes = np.where((outcomes == UNSEEN) | (seen.outcomes == CONFIRMED), seen.outcomes, outcomes)
        return outcomes


def gather_evidence(reference: View, current: View) -> Evidence:
    T_reference_current = _relative_pose(reference, current)
    reference_probes = reference.probes.transformed(invert(T_reference_current))
    outcomes = np.concatenate(
        [reference.observe(current.probes.transformed(T_reference_current)), current.observe(reference_probes)]
    )
    normals = np.concatenate([current.probes.directions, reference_probes.directions])
    directions = _main_directions(normals[outcomes == CONFIRMED].astype(float))
    faces = np.abs(directions @ normals.T) > _MIN_COSINE
    own = len(current.probes)
    return Evidence(
        directions,
        confirmed=np.count_nonzero(faces & (outcomes == CONFIRMED), axis=1),
        violated=np.count_nonzero(faces & (outcomes == VIOLATED), axis=1),
        available=np.minimum(np.count_nonzero(faces[:, :own], axis=1), np.count_nonzero(faces[:, own:], axis=1)),
    )


class Slide(NamedTuple):
    """Counts of the surfels that face a direction, if the current pose slid along it by each of the shifts."""

    shifts: np.ndarray
    confirmed: np.ndarray
    violated: np.ndarray

    @property
    def support(self) -> np.ndarray:
        return self.confirmed - _VIOLATION_COST * self.violated


def slide_along(reference: View, current: View, direction: np.ndarray, shifts: np.ndarray) -> Slide:
    T_reference_current = _relative_pose(reference, current)
    confirmed = np.zeros(len(shifts))
    violated = np.zeros(len(shifts))
    for observer, probes, slide in (
        (reference, current.probes.transformed(T_reference_current), T_reference_current[:3, :3] @ direction),
        (current, reference.probes.transformed(invert(T_reference_current)), -direction),
    ):
        facing = np.flatnonzero(np.abs(probes.directions @ slide) > _MIN_COSINE)
        stride = len(facing) // _MAX_SLIDE_PROBES + 1
        facing = facing[::stride]
        copies = probes.select(np.tile(facing, len(shifts)))
        copies.points[:] += np.repeat(shifts, len(facing))[:, None] * slide
        outcomes = observer.observe(copies).reshape(len(shifts), len(facing))
        confirmed += stride * np.count_nonzero(outcomes == CONFIRMED, axis=1)
        violated += stride * np.count_nonzero(outcomes == VIOLATED, axis=1)
    return Slide(shifts, confirmed, violated)


def _main_directions(normals: np.ndarray) -> np.ndarray:
    """Three orthogonal rows that the normals gather around.

    The principal axes lie anywhere between two walls that are equally large. Weighting by the cube of the cosine
    turns them onto the walls.
    """
    directions = np.linalg.eigh(normals.T @ normals)[1].T
    for _ in range(3):
        cosines = directions @ normals.T
        U, _, Vt = np.linalg.svd((cosines * cosines * cosines) @ normals + 1e-3 * directions)
        directions = U @ Vt
    return directions


def _relative_pose(reference: View, current: View) -> np.ndarray:
    return invert(reference.placed.T_world_sensor) @ current.placed.T_world_sensor


def _in_frame_of(T_frame_lidar: np.ndarray, surfels: Features) -> Features:
    return surfels if is_identity(T_frame_lidar) else surfels.transformed(invert(T_frame_lidar))
