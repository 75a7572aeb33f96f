"""Real pairs under added rotations, for the rotation classifiers: any angle, with an exact label."""

import numpy as np

from ringodom.geometry.se3 import from_euler, pose
from ringodom.inference.rotation import rotation_inputs
from ringodom.scan.render import corrected_points

from .augmentation import dimmed, intensity_gain
from .samples import Sample, Samples
from .sequence import Sequence

_REACH = np.radians([1.4, 1.4, 5.7])  # a little beyond the candidates, so that the edge ones learn to say "or more"


class RotatedPairs(Samples):
    def __init__(self, columns: int = 1800, translation_noise: float = 0.02) -> None:
        self.columns = columns
        self.translation_noise = translation_noise

    def prepare(self, sequence: Sequence) -> None:
        _ = sequence.poses

    def draw(self, sequences: list[Sequence], rng: np.random.Generator) -> list[Sample]:
        return [self._draw(sequence, rng) for sequence in sequences]

    def fixed(self, sequence: Sequence, index: int) -> Sample:
        return self._pair(sequence, (index, index + 1), np.eye(4), np.eye(4), np.zeros(3))

    def _draw(self, sequence: Sequence, rng: np.random.Generator) -> Sample:
        first = int(rng.integers(len(sequence) - 1))
        frames = (first, first + 1) if rng.random() < 0.5 else (first + 1, first)
        spread = 1 if rng.random() < 0.5 else 0.25  # most real rotations are small
        wanted = pose(from_euler(rng.uniform(-1, 1, 3) * _REACH * spread))
        heading = pose(from_euler((0, 0, rng.uniform(0, 2 * np.pi))))
        turn = wanted.T @ heading @ pose(sequence.motion(*frames)[:3, :3])
        sample = self._pair(sequence, frames, heading, turn, rng.normal(0, self.translation_noise, 3) * [1, 1, 0.3])
        return sample | {"matrices": dimmed(sample["matrices"], intensity_gain(rng))}

    def _pair(
        self,
        sequence: Sequence,
        frames: tuple[int, int],
        turn_previous: np.ndarray,
        turn_current: np.ndarray,
        noise: np.ndarray,
    ) -> Sample:
        motion = turn_previous @ sequence.motion(*frames) @ turn_current.T
        previous = corrected_points(sequence.recording[frames[0]], sequence.sensor, turn_previous)
        current = corrected_points(sequence.recording[frames[1]], sequence.sensor, turn_current)
        matrices = rotation_inputs(previous, current, motion[:3, 3] + noise, sequence.sensor, self.columns)
        return {"matrices": matrices, "motion": motion.astype(np.float32)}
