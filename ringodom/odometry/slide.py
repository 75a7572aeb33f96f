"""The evidence for other positions of a frame along one direction."""

from typing import NamedTuple

import numpy as np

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
    probes: Features  # the other scan's that face the direction, in the observer's frame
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
        confirmed = np.zeros(len(shifts))
        violated = np.zeros(len(shifts))
        for observer, probes, direction in self._sides:
            sample = np.arange(0, len(probes), len(probes) // max_probes + 1)
            copies = probes.select(np.tile(sample, len(shifts)))
            copies.points[:] += np.repeat(shifts[:, None] * direction, len(sample), axis=0)
            outcomes = observer.observe(copies).reshape(len(shifts), len(sample))
            weight = len(probes) / max(len(sample), 1)
            confirmed += weight * (outcomes == CONFIRMED).sum(axis=1)
            violated += weight * (outcomes == VIOLATED).sum(axis=1)
        return Counts(confirmed, violated)


def _side(observer: View, probes: Features, direction: np.ndarray) -> _Side:
    facing = np.flatnonzero(np.abs(probes.directions @ direction) > FACING_COSINE)
    return _Side(observer, probes.select(facing), direction)
