"""A tracker's life: it starts, gets its first frame deskewed, and starts again when it has lost its map."""

from dataclasses import replace

import numpy as np

from .deskewed import DeskewedScan
from .frame import Frame
from .tracker import Estimate, Guess, PlacedFrame, Tracker


class Track:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._skewed_first: PlacedFrame | None = None  # waits for a velocity
        self._failures_in_a_row = 0

    def start(self, first: PlacedFrame) -> list[DeskewedScan]:
        self._skewed_first = first if first.frame.skewed else None
        self._failures_in_a_row = 0
        return _listed(self._tracker.start(first, twist=np.zeros(6)))

    def follow(self, frame: Frame, guess: Guess) -> tuple[Estimate | None, list[DeskewedScan]]:
        """The frame's estimate, or None, and the scans that were deskewed on the way."""
        deskewed = []
        if self._skewed_first is not None:
            # The first frame's velocity is known only now: it is that of the motion to this frame.
            motion = self._tracker.first_motion(self._skewed_first, frame, guess)
            if motion is None:
                return self._fail(frame, guess)
            deskewed = _listed(self._tracker.start(self._skewed_first, guess.twist(motion)))
            guess = replace(guess, registered_motion=motion)
            self._skewed_first = None

        estimate = self._tracker.track(frame, guess)
        if estimate is None:
            return self._fail(frame, guess)
        self._failures_in_a_row = 0
        return estimate, deskewed + _listed(estimate.deskewed)

    def _fail(self, frame: Frame, guess: Guess) -> tuple[None, list[DeskewedScan]]:
        self._failures_in_a_row += 1
        if self._failures_in_a_row == self._tracker.max_failures:
            self.start(PlacedFrame(frame, guess.T_world_current))
        return None, []


def _listed(scan: DeskewedScan | None) -> list[DeskewedScan]:
    return [] if scan is None else [scan]
