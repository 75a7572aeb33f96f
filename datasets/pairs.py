"""Pairs of scans for the motion network."""

import numpy as np

from ringodom.geometry.se3 import angle_of, conjugate, from_euler, invert, pose
from ringodom.scan.encoder import DEPTH, HEIGHT, HEIGHT_SCALE, with_only
from ringodom.scan.render import corrected_points, render

from .augmentation import MIRROR, dimmed, intensity_gain, mirrored, miscalibrated, narrowed, ring_stride, turned
from .samples import Sample, Samples
from .sequence import Sequence

_NARROW_VIEW = (0.1, 0.6)  # of the turn
_SHORT_RANGE = (6.0, 25.0)  # metres
_LOW_TOP = (0.1, 0.8)  # metres above the lowest tenth of the points
_RANGE_ERROR = 0.04  # metres, of a whole unit
_RING_RANGE_ERROR = 0.02  # metres more, of each ring
_ELEVATION_ERROR = np.radians(0.1)


class Pairs(Samples):
    """Skipped and reversed frames, views rendered from other poses, any yaw, mirroring, and fewer rings.

    A share `narrow` of the pairs sees only part of the turn, a share `cropped` only what is near or low, and a share
    `miscalibrated` has the errors of a real unit.
    A few pairs have nothing in common: they teach the confidence.
    """

    def __init__(
        self,
        columns: int,
        reach: float = 6.0,
        yaw_reach_deg: float = 14.0,
        max_gap: int = 5,
        rendered: float = 0.25,
        unrelated: float = 0.04,
        fewer_rings: float = 0.25,
        narrow: float = 0.0,
        miscalibrated: float = 0.0,
        cropped: float = 0.0,
    ) -> None:
        self.columns = columns
        self.reach = reach
        self.yaw_reach = np.radians(yaw_reach_deg)
        self.max_gap = max_gap
        self.rendered = rendered
        self.unrelated = unrelated
        self.fewer_rings = fewer_rings
        self.narrow = narrow
        self.miscalibrated = miscalibrated
        self.cropped = cropped

    def prepare(self, sequence: Sequence) -> None:
        sequence.matrices(self.columns).fill()
        _ = sequence.poses

    def draw(self, sequences: list[Sequence], rng: np.random.Generator) -> list[Sample]:
        stride = ring_stride(sequences[0].sensor.beams, rng, self.fewer_rings)
        return [self._draw(sequence, stride, rng) for sequence in sequences]

    def fixed(self, sequence: Sequence, index: int) -> Sample:
        matrices = sequence.matrices(self.columns)
        return _sample(sequence, np.stack([matrices[index], matrices[index + 1]]), sequence.motion(index, index + 1))

    def _draw(self, sequence: Sequence, stride: int, rng: np.random.Generator) -> Sample:
        first, second = self._frames(sequence, rng)
        matrices = sequence.matrices(self.columns)
        motion = sequence.motion(first, second)
        if rng.random() < self.rendered:
            goal = np.clip(motion[:3, 3] + rng.normal(0, (1.5, 1.2, 0.08)), -0.7 * self.reach, 0.7 * self.reach)
            moved = pose(motion[:3, :3] @ from_euler(rng.normal(0, (0.015, 0.015, 0.01))), goal)
            points = corrected_points(sequence.recording[second], sequence.sensor, invert(moved) @ motion)
            current = render(points, sequence.sensor, self.columns).channels
            motion = moved
        else:
            current = matrices[second]
        related = rng.random() >= self.unrelated
        yaw = rng.uniform(-1, 1) * self.yaw_reach if related else rng.uniform(1, 5)
        common = int(rng.integers(self.columns))
        extra = round((np.arctan2(motion[1, 0], motion[0, 0]) - yaw) / (2 * np.pi) * self.columns)
        previous, T_previous = turned(matrices[first], common)
        current, T_current = turned(current, common + extra)
        pair = np.stack([previous, current])
        motion = T_previous @ motion @ invert(T_current)
        if rng.random() < self.miscalibrated:
            range_errors = rng.normal(rng.normal(0, _RANGE_ERROR), _RING_RANGE_ERROR, sequence.sensor.beams)
            pair = miscalibrated(pair, range_errors, rng.normal(0, _ELEVATION_ERROR))
        if rng.random() < self.cropped:
            pair = _cropped(pair, rng)
        if rng.random() < self.narrow:
            pair = narrowed(pair, int(rng.integers(self.columns)), round(rng.uniform(*_NARROW_VIEW) * self.columns))
        if rng.random() < 0.5:
            pair = mirrored(pair)
            motion = conjugate(MIRROR, motion)
        pair = dimmed(pair[:, :, rng.integers(stride) :: stride], intensity_gain(rng))
        pair = pair[:, :, : sequence.sensor.beams // stride]
        return _sample(sequence, pair, motion) | {"related": np.array(related, np.float32)}

    def _frames(self, sequence: Sequence, rng: np.random.Generator) -> tuple[int, int]:
        gap = min(1 if rng.random() < 0.4 else int(rng.integers(1, self.max_gap + 1)), len(sequence) - 1)
        first = int(rng.integers(len(sequence) - gap))
        while gap > 1 and not self._within_reach(sequence.motion(first, first + gap)):
            gap -= 1
        return (first, first + gap) if rng.random() < 0.5 else (first + gap, first)

    def _within_reach(self, motion: np.ndarray) -> bool:
        return bool(np.linalg.norm(motion[:3, 3]) < self.reach and angle_of(motion) < 2 * self.yaw_reach)


def _cropped(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As in fog, or on a plain."""
    if rng.random() < 0.5:
        kept = pair[:, DEPTH] < np.log10(rng.uniform(*_SHORT_RANGE))
    else:
        kept = pair[:, HEIGHT] < np.quantile(pair[0, HEIGHT, ::4], 0.1) + rng.uniform(*_LOW_TOP) / HEIGHT_SCALE
    return np.stack([with_only(channels, cells) for channels, cells in zip(pair, kept, strict=True)])


def _sample(sequence: Sequence, pair: np.ndarray, motion: np.ndarray) -> Sample:
    pair = np.pad(pair, ((0, 0), (0, 0), (0, -pair.shape[2] % 4), (0, 0)), mode="edge")
    height = np.array(sequence.sensor.heights[0], np.float32)
    return {"matrices": pair, "motion": motion.astype(np.float32), "beam_height": height}
