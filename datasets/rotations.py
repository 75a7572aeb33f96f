"""Real pairs under added rotations, for the rotation classifiers: any angle, with an exact label."""

from collections.abc import Iterator

import numpy as np

from ringodom.geometry.se3 import from_euler, pose
from ringodom.inference.rotation import classifier_channels, rotation_inputs
from ringodom.scan.render import corrected_points
from ringodom.scan.scan import Scan

from .augmentation import dimmed, intensity_gain
from .samples import Sample, Samples
from .sequence import Sequence

_TURNS_A_PAIR = 2
_REACH = np.radians([1.4, 1.4, 5.7])  # a little beyond the candidates, so that the edge ones learn to say "or more"


class RotatedPairs(Samples):
    def __init__(self, columns: int = 1800, translation_noise: float = 0.02) -> None:
        self.columns = columns
        self.translation_noise = translation_noise

    def prepare(self, sequence: Sequence) -> None:
        _ = sequence.poses

    def draw(self, sequences: list[Sequence], rng: np.random.Generator) -> list[Sample]:
        """Rendering takes most of the time, so samples share their pair of scans and the previous one's matrix."""
        samples = [sample for sequence in sequences[::_TURNS_A_PAIR] for sample in self._draw(sequence, rng)]
        return samples[: len(sequences)]

    def fixed(self, sequence: Sequence, index: int) -> Sample:
        motion = sequence.motion(index, index + 1)
        previous, current = (corrected_points(sequence.recording[i], sequence.sensor) for i in (index, index + 1))
        return _sample(rotation_inputs(previous, current, motion[:3, 3], sequence.sensor, self.columns), motion)

    def _draw(self, sequence: Sequence, rng: np.random.Generator) -> Iterator[Sample]:
        first = int(rng.integers(len(sequence) - 1))
        frames = (first, first + 1) if rng.random() < 0.5 else (first + 1, first)
        previous, current = (sequence.recording[frame] for frame in frames)
        heading = pose(from_euler((0, 0, rng.uniform(0, 2 * np.pi))))
        motion = heading @ sequence.motion(*frames)
        translation = motion[:3, 3] + rng.normal(0, self.translation_noise, 3) * [1, 1, 0.3]
        reference = self._channels(previous, sequence, pose(translation=-translation) @ heading)
        for _ in range(_TURNS_A_PAIR):
            spread = 1 if rng.random() < 0.5 else 0.25  # most real rotations are small
            wanted = from_euler(rng.uniform(-1, 1, 3) * _REACH * spread)
            matrices = np.stack([reference, self._channels(current, sequence, pose(wanted.T @ motion[:3, :3]))])
            yield _sample(dimmed(matrices, intensity_gain(rng)), pose(wanted, motion[:3, 3]))

    def _channels(self, scan: Scan, sequence: Sequence, T_new_sensor: np.ndarray) -> np.ndarray:
        points = corrected_points(scan, sequence.sensor, T_new_sensor)
        return classifier_channels(points, sequence.sensor, self.columns)


def _sample(matrices: np.ndarray, motion: np.ndarray) -> Sample:
    return {"matrices": matrices, "motion": motion.astype(np.float32)}
