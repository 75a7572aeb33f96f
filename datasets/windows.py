"""Runs of consecutive scans for the thesis's regression networks."""

import numpy as np

from ringodom.geometry.se3 import conjugate, invert

from .augmentation import MIRROR, dimmed, intensity_gain, mirrored, scaled, turned
from .samples import Sample, Samples
from .sequence import Sequence

_MAX_STEP = 2.4  # metres that skipping scans may put between two of a window
_MAX_LOG_SCALE = 0.2


class Windows(Samples):
    """The current scan and those before it; at a recording's start the first scan stands in for the missing.

    The thesis uses no augmentation. With `augment`, a window takes every scan, or every second or third, forwards or
    backwards, and is mirrored and scaled. No scan is rendered: the network would learn to read the artefacts.
    """

    def __init__(self, columns: int, previous: int, augment: bool = False) -> None:
        self.columns = columns
        self.previous = previous
        self.augment = augment

    def prepare(self, sequence: Sequence) -> None:
        sequence.matrices(self.columns).fill()
        _ = sequence.poses

    def weight(self, sequence: Sequence) -> float:
        """Nearly by length, because this network soon learns a short sequence by heart."""
        return self.size(sequence) ** 0.75

    def draw(self, sequences: list[Sequence], rng: np.random.Generator) -> list[Sample]:
        if not self.augment:
            return [self.fixed(sequence, int(rng.integers(len(sequence) - 1))) for sequence in sequences]
        return [self._augmented(sequence, rng) for sequence in sequences]

    def fixed(self, sequence: Sequence, index: int) -> Sample:
        frames = self._frames(sequence, index + 1, 1)
        matrices = np.stack([sequence.matrices(self.columns)[frame] for frame in frames])
        return {"matrices": matrices, "motion": sequence.motion(index, index + 1).astype(np.float32)}

    def _augmented(self, sequence: Sequence, rng: np.random.Generator) -> Sample:
        first, gap = _draw_step(sequence, rng)
        backwards = rng.random() < 0.5
        frames = self._frames(sequence, first, -gap) if backwards else self._frames(sequence, first + gap, gap)

        # Driven backwards and facing backwards, it is a drive forwards again.
        about = self.columns // 2 if backwards else 0
        views = []
        for frame in frames:
            # Skipping scans stands for a higher speed, not a sharper turn, so the skipped part of the yaw is undone.
            T_previous_frame = sequence.motion(frames[-2], frame)
            skipped_yaw = np.arctan2(T_previous_frame[1, 0], T_previous_frame[0, 0]) * (1 - 1 / gap)
            shift = about + round(skipped_yaw / (2 * np.pi) * self.columns)
            views.append(turned(sequence.matrices(self.columns)[frame], shift))
        matrices = np.stack([matrix for matrix, _ in views])
        motion = views[-2][1] @ sequence.motion(frames[-2], frames[-1]) @ invert(views[-1][1])

        if rng.random() < 0.5:
            matrices = mirrored(matrices)
            motion = conjugate(MIRROR, motion)
        scale = np.exp(rng.uniform(-_MAX_LOG_SCALE, _MAX_LOG_SCALE))
        motion[:3, 3] *= scale
        return {"matrices": dimmed(scaled(matrices, scale), intensity_gain(rng)), "motion": motion.astype(np.float32)}

    def _frames(self, sequence: Sequence, current: int, gap: int) -> np.ndarray:
        """The window's scans, the oldest first."""
        return np.clip(current - gap * np.arange(self.previous, -1, -1), 0, len(sequence) - 1)


def _draw_step(sequence: Sequence, rng: np.random.Generator) -> tuple[int, int]:
    """A scan, and how many scans later the other one of the step is."""
    gap = min(int(rng.choice([1, 2, 3], p=[0.35, 0.4, 0.25])), len(sequence) - 1)
    first = int(rng.integers(len(sequence) - gap))
    while gap > 1 and np.linalg.norm(sequence.motion(first, first + gap)[:3, 3]) > _MAX_STEP:
        gap -= 1
    return first, gap
