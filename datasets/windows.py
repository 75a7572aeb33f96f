"""Runs of consecutive scans for the thesis's regression networks."""

import numpy as np

from ringodom.geometry.se3 import conjugate, invert, renormalised

from .augmentation import MIRROR, dimmed, intensity_gain, mirrored, scaled, turned
from .obstacles import add_wall
from .samples import Sample, Samples
from .sequence import Sequence
from .traffic import add_traffic

_WANTED_STEP = (0.0, 1.0, 2.6)  # metres between two scans of a window: the least, the likeliest and the most
_MAX_GAP = 5  # scans
_JUMP = 5.0  # metres; a longer step is a break in the recording
_MAX_TRIES = 10
_LOG_SCALE = (-0.25, 0.6)  # most real training scans are from narrow streets, so scenes are mostly enlarged
_MAX_COLUMN_SHIFT = 4  # either way, which covers every phase of the network's pooling
_MAX_RING_SHIFT = 2


class Windows(Samples):
    """The current scan and those before it; at a recording's start the first scan stands in for the missing.

    The thesis uses no augmentation. With `augment`, a window skips scans, runs forwards or backwards, and is shifted,
    mirrored and scaled. No scan is rendered from another: the network would learn to read the artefacts.
    `top_rings` leaves out the rings below those, for a network that does not read them.
    `walls` is the chance that a side of the road gets a wall, a hedge or a fence, and `traffic` the chance that a
    lane gets vehicles.
    """

    def __init__(
        self,
        columns: int,
        previous: int,
        augment: bool = False,
        top_rings: int | None = None,
        walls: float = 0.0,
        traffic: float = 0.0,
    ) -> None:
        self.columns = columns
        self.previous = previous
        self.augment = augment
        self.top_rings = top_rings
        self.walls = walls
        self.traffic = traffic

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
        matrices = np.stack([sequence.matrices(self.columns).rows(frame, slice(self.top_rings)) for frame in frames])
        return _sample(sequence, matrices, sequence.motion(index, index + 1))

    def _augmented(self, sequence: Sequence, rng: np.random.Generator) -> Sample:
        scale = np.exp(rng.uniform(*_LOG_SCALE))
        first, gap = _draw_step(sequence, rng.triangular(*_WANTED_STEP) / scale, rng)
        backwards = rng.random() < 0.5
        frames = self._frames(sequence, first, -gap) if backwards else self._frames(sequence, first + gap, gap)
        rings = self._draw_rings(sequence, rng)

        # Driven backwards and facing backwards, it is a drive forwards again.
        common_shift = self.columns // 2 if backwards else 0
        common_shift += int(rng.integers(-_MAX_COLUMN_SHIFT, _MAX_COLUMN_SHIFT + 1))
        views = []
        for frame in frames:
            # Skipping scans stands for a higher speed, not a sharper turn, so the skipped part of the yaw is undone.
            R_previous_frame = sequence.poses[frames[-2], :3, :3].T @ sequence.poses[frame, :3, :3]
            skipped_yaw = np.arctan2(R_previous_frame[1, 0], R_previous_frame[0, 0]) * (1 - 1 / gap)
            shift = common_shift + round(skipped_yaw / (2 * np.pi) * self.columns)
            views.append(turned(sequence.matrices(self.columns).rows(frame, rings), shift))
        matrices = np.stack([matrix for matrix, _ in views])
        turns = np.array([T_new_old for _, T_new_old in views])
        poses = turns[-2] @ invert(sequence.poses[frames[-2]]) @ sequence.poses[frames] @ invert(turns)
        for sign in (1, -1):
            if rng.random() < self.walls:
                add_wall(matrices, poses, sign, rng)
        add_traffic(matrices, poses, self.traffic, rng)

        motion = poses[-1]
        if rng.random() < 0.5:
            matrices = mirrored(matrices)
            motion = conjugate(MIRROR, motion)
        height_scale = scale ** rng.random()  # or the ground's height would give the scale away
        motion = _scaled_motion(motion, scale, height_scale)
        return _sample(sequence, dimmed(scaled(matrices, scale, height_scale), intensity_gain(rng)), motion)

    def _frames(self, sequence: Sequence, current: int, gap: int) -> np.ndarray:
        """The window's scans, the oldest first."""
        return np.clip(current - gap * np.arange(self.previous, -1, -1), 0, len(sequence) - 1)

    def _draw_rings(self, sequence: Sequence, rng: np.random.Generator) -> slice:
        if self.top_rings is None or self.top_rings + _MAX_RING_SHIFT > sequence.sensor.beams:
            return slice(self.top_rings)
        top = int(rng.integers(_MAX_RING_SHIFT + 1))
        return slice(top, top + self.top_rings)


def _draw_step(sequence: Sequence, wanted: float, rng: np.random.Generator) -> tuple[int, int]:
    """A scan, and how many scans later the other one of the step is.

    The step's length is drawn first, and the gap chosen to match it, so that a scene says little of the speed.
    """
    for _ in range(_MAX_TRIES):
        first = int(rng.integers(len(sequence) - 1))
        positions = sequence.poses[first : first + _MAX_GAP + 1, :3, 3]
        steps = np.linalg.norm(positions[1:] - positions[0], axis=1)
        if steps[0] < _JUMP:
            break
    return first, 1 + int(np.abs(steps - wanted).argmin())


def _scaled_motion(motion: np.ndarray, scale: float, height_scale: float) -> np.ndarray:
    """As a scaled scene shows it. Roll and pitch show as slopes, which shrink where the scene is flattened."""
    result = motion.copy()
    result[:3, 3] *= (scale, scale, height_scale)
    result[2, :2] *= height_scale / scale
    result[:2, 2] *= height_scale / scale
    return renormalised(result)


def _sample(sequence: Sequence, matrices: np.ndarray, motion: np.ndarray) -> Sample:
    return {"matrices": matrices, "motion": motion.astype(np.float32), "beams": np.array(sequence.sensor.beams)}
