"""Runs of consecutive scans for the thesis's regression networks."""

import numpy as np

from ringodom.geometry.se3 import conjugate

from .augmentation import MIRROR, mirrored, turned
from .samples import Sample, Samples
from .sequence import Sequence


class Windows(Samples):
    """The current scan and those before it; at a recording's start the first scan stands in for the missing.

    The thesis uses no augmentation. With `augment`, runs are also skipped through, reversed, turned about and mirrored.
    """

    def __init__(self, columns: int, previous: int, augment: bool = False) -> None:
        self.columns, self.previous, self.augment = columns, previous, augment

    def prepare(self, sequence: Sequence) -> None:
        sequence.matrices(self.columns).fill()
        _ = sequence.poses

    def draw(self, sequences: list[Sequence], rng: np.random.Generator) -> list[Sample]:
        if not self.augment:
            return [self.fixed(sequence, int(rng.integers(len(sequence) - 1))) for sequence in sequences]
        return [self._augmented(sequence, rng) for sequence in sequences]

    def fixed(self, sequence: Sequence, index: int) -> Sample:
        return self._window(sequence, index + 1, 1)

    def _augmented(self, sequence: Sequence, rng: np.random.Generator) -> Sample:
        step = min(int(rng.choice([1, 1, 2])), len(sequence) - 1)
        current = int(rng.integers(step, len(sequence)))
        if rng.random() < 0.5:
            sample = self._window(sequence, current, step)
        else:  # driven backwards and facing backwards, it is a drive forwards again
            sample = self._window(sequence, current - step, -step)
            sample["matrices"], about = turned(sample["matrices"], self.columns // 2)
            sample["motion"] = conjugate(about, sample["motion"]).astype(np.float32)
        if rng.random() < 0.5:
            return {
                "matrices": mirrored(sample["matrices"]),
                "motion": conjugate(MIRROR, sample["motion"]).astype("f4"),
            }
        return sample

    def _window(self, sequence: Sequence, current: int, step: int) -> Sample:
        frames = np.clip(current - step * np.arange(self.previous, -1, -1), 0, len(sequence) - 1)
        matrices = np.stack([sequence.matrices(self.columns)[frame] for frame in frames])
        return {"matrices": matrices, "motion": sequence.motion(frames[-2], current).astype(np.float32)}
