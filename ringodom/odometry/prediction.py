"""The guess for a frame: how much time has really passed, what the motion model expects, and what aiding adds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ringodom.geometry.se3 import invert

from .aiding import Aiding
from .frame import Frame
from .health import HealthCheck
from .motion_model import PAUSE, MotionModel
from .placement import Placement
from .tracker import Guess, PlacedFrame

_BURST = 0.3  # periods; scans that are stamped closer together were delivered late, all at once
_STALL = 1.5  # periods; a longer interval either lost scans, or delayed this one
_STALL_MARGIN = 0.2  # of agreement, by which one period must fit better than the stamps' interval


class Predictor:
    def __init__(self, motion_model: MotionModel, aidings: Sequence[Aiding], health: HealthCheck) -> None:
        self._motion_model = motion_model
        self._aidings = aidings
        self._health = health

    def start(self, frame: Frame) -> None:
        for aiding in self._aidings:
            aiding.start(frame)

    def guess(self, previous: PlacedFrame, frame: Frame) -> Guess:
        """By the motion model alone."""
        interval = frame.time - previous.frame.time
        scans = frame.number - previous.frame.number
        regular = self._after(previous, scans * frame.period)
        if interval < _BURST * regular.elapsed:
            return regular
        stamped = self._after(previous, interval)
        if interval > PAUSE * scans:
            stamped = replace(stamped, T_previous_current=np.eye(4))
        if frame.usable and interval > _STALL * regular.elapsed:
            agreement = self._health.agreement_with(frame, regular)
            if agreement > max(self._health.agreement_with(frame, stamped), 0) + _STALL_MARGIN:
                return regular
        return stamped

    def aided(self, frame: Frame, guess: Guess) -> Guess:
        for aiding in self._aidings:
            guess = aiding.aid(frame, guess)
        return guess

    def covariance(self, elapsed: float) -> np.ndarray:
        return self._motion_model.covariance(elapsed)

    def update(self, guess: Guess, placement: Placement) -> None:
        """A confirmed velocity is measured from the frame that confirmed it, which may be before the previous one."""
        origin = guess.previous
        elapsed = guess.elapsed
        attempt = placement.attempt
        confirmed = attempt is not None and attempt.verdict.confirmed
        if attempt and confirmed:
            origin = attempt.verdict.reference.placed
            elapsed += max(guess.previous.frame.time - origin.frame.time, 0)
        self._motion_model.update(invert(origin.T_world_sensor) @ placement.placed.T_world_sensor, elapsed, confirmed)
        for aiding in self._aidings:
            aiding.update(guess, placement)

    def _after(self, previous: PlacedFrame, elapsed: float) -> Guess:
        model = self._motion_model
        return Guess(previous, model.predict(elapsed), elapsed, model.is_cold(elapsed), model.reach(elapsed))
