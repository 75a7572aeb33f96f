"""The evidence for other positions of a frame along one direction."""

from typing import NamedTuple

import numpy as np

from ringodom.kernels import kernel
from ringodom.registration.features import Features
from ringodom.registration.visibility import CONFIRMED, VIOLATED

from .evidence import FACING_COSINE, VIOLATION_COST, View

FEW_PROBES = 24  # of each scan: enough to tell which shifts are worth a closer look
MANY_PROBES = 150


class Counts(NamedTuple):
    """Of the surfels that face the direction, for each shift."""

    confirmed: np.ndarray
    violated: np.ndarray

    @property
    def support(self) -> np.ndarray:
        return self.confirmed - VIOLATION_COST * self.violated


class _Side(NamedTuple):
    observer: View
    probes: Features  # the other scan's, in the observer's frame
    facing: np.ndarray  # the indices of those that face the direction
    direction: np.ndarray  # in which they move


class Slide:
    """`direction` is in the current frame."""

    def __init__(self, reference: View, current: View, direction: np.ndarray) -> None:
        T_reference_current = current.pose_in(reference)
        self._sides = (
            _side(reference, current.probes.transformed(T_reference_current), T_reference_current[:3, :3] @ direction),
            _side(current, reference.probes.transformed(reference.pose_in(current)), -direction),
        )

    def count(self, shifts: np.ndarray, max_probes: int) -> Counts:
        """If the current pose slid by each of the shifts. The counts are scaled up from a sample of the probes."""
        counts = np.zeros((3, len(shifts)))
        for observer, probes, facing, direction in self._sides:
            sample = facing[:: len(facing) // max_probes + 1]
            copies = probes.select(np.repeat(sample, len(shifts)))
            _shift(copies.points, shifts, direction)
            _add_outcomes(observer.observe(copies), len(facing) / max(len(sample), 1), counts)
        return Counts(counts[CONFIRMED], counts[VIOLATED])


def _side(observer: View, probes: Features, direction: np.ndarray) -> _Side:
    facing = np.flatnonzero(np.abs(probes.directions @ direction) > FACING_COSINE)
    return _Side(observer, probes, facing, direction)


@kernel
def _shift(points: np.ndarray, shifts: np.ndarray, direction: np.ndarray) -> None:
    """Each probe comes once for each shift. Its copies are neighbours, and so mostly look at the same memory."""
    for first in range(0, len(points), len(shifts)):
        for k in range(len(shifts)):
            for axis in range(3):
                points[first + k, axis] += shifts[k] * direction[axis]


@kernel
def _add_outcomes(outcomes: np.ndarray, weight: float, counts: np.ndarray) -> None:
    """To `counts[outcome, shift]`."""
    shifts = counts.shape[1]
    for first in range(0, len(outcomes), shifts):
        for k in range(shifts):
            counts[outcomes[first + k], k] += weight
