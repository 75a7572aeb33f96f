"""Aiding: what an IMU, a GNSS receiver or a reference trajectory adds to the guess."""

from dataclasses import replace

import numpy as np

from ringodom.errors import InputError
from ringodom.geometry.se3 import invert, pose

from .frame import Frame
from .placement import Placement
from .tracker import Guess

# A scan gives thousands of residuals and a fix only three, so the map would outvote any absolute prior. Babin (2019)
# lets the whole scan count as one measurement; dividing the priors' standard deviations by this comes to the same.
ABSOLUTE_PRIOR_GAIN = 20.0


class Aiding:
    """A source of aiding overrides the stages in which it has something to do."""

    def start(self, frame: Frame) -> None:
        """Take the first usable frame, whose pose is the world's origin."""

    def aid(self, frame: Frame, guess: Guess) -> Guess:
        """The guess with this source's knowledge in it. It changes no estimate."""
        return guess

    def held(self, guess: Guess, placement: Placement) -> Placement:
        """The placement with this source's motion along the directions that the scans did not confirm."""
        return placement

    def update(self, guess: Guess, placement: Placement) -> None:
        """Learn from how the frame was placed. `guess` is the one that `aid` was given."""


class ReferenceAiding(Aiding):
    """The rotation of ground-truth poses, one for each scan. It isolates a network's error in translation."""

    def __init__(self, poses: np.ndarray) -> None:
        self._poses = poses

    def start(self, frame: Frame) -> None:
        self._pose_of(frame)

    def aid(self, frame: Frame, guess: Guess) -> Guess:
        rotation = (invert(self._pose_of(guess.previous.frame)) @ self._pose_of(frame))[:3, :3]
        return replace(guess, rotation=rotation, T_previous_current=pose(rotation, guess.T_previous_current[:3, 3]))

    def _pose_of(self, frame: Frame) -> np.ndarray:
        if frame.number >= len(self._poses):
            raise InputError(f"{frame.primary.scan.name}: the reference has only {len(self._poses)} poses")
        return self._poses[frame.number]
