"""The guess for a frame: how much time has really passed, what the motion model expects, and what aiding adds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ringodom.geometry.se3 import relative

from .aiding import Aiding
from .frame import Frame
from .health import HealthCheck, Plausibility
from .motion_model import PAUSE, MotionModel
from .placement import Placement
from .tracker import Guess, PlacedFrame

_BURST = 0.3  # periods; scans that are stamped closer together were delivered late, all at once
_STALL = 1.5  # periods; a longer interval either lost scans, or delayed this one
_STALL_MARGIN = 0.2  # of agreement, by which one period must fit better than the stamps' interval
_MAX_LOST_SCANS = 2  # in a row, that the stamps do not show
_MIN_RETIMED_ERROR = 0.15  # metres; a prediction that is off by less does no harm
_MIN_RETIMED_COSINE = 0.5  # a fit that started far off can end well to the side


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
        regular_interval = scans * frame.period
        if interval < _BURST * regular_interval:
            return self._after(previous, regular_interval)
        stamped = self._after(previous, interval)
        if interval > PAUSE * scans:
            stamped = replace(stamped, T_previous_current=np.eye(4))
        if frame.usable and interval > _STALL * regular_interval:
            regular = self._after(previous, regular_interval)
            if self._agreement(frame, regular) > max(self._agreement(frame, stamped), 0) + _STALL_MARGIN:
                return regular
        return stamped

    def retimed(self, guess: Guess, placement: Placement) -> list[Guess]:
        """Guesses for other numbers of periods, where the scans contradict the fit or it has moved towards them.

        A lost scan need not show in the stamps: they may be those of arrival, or there may be none. Where tracking is
        unsure already, as in a tunnel, a fit that ends farther on has more likely found the next lamp.
        """
        frame = placement.placed.frame
        attempt = placement.attempt
        is_contradicted = attempt is None or attempt.verdict.contradicted.any()
        was_predicted = attempt is not None and attempt.verdict.plausibility is Plausibility.PREDICTED
        if not frame.usable or not self._motion_model.last_step_was_confirmed:
            return []
        if was_predicted and not is_contradicted:
            return []

        def shift_of(motion: np.ndarray) -> np.ndarray:
            return motion[:3, 3] - guess.T_previous_current[:3, 3]

        scans = frame.number - guess.previous.frame.number
        rivals = [self._after(guess.previous, (scans + lost) * frame.period) for lost in range(_MAX_LOST_SCANS + 1)]
        rivals = [rival for rival in rivals if math.hypot(*shift_of(rival.T_previous_current)) > _MIN_RETIMED_ERROR]
        if attempt and not is_contradicted:
            correction = shift_of(attempt.estimate.T_previous_current)
            rivals = [rival for rival in rivals if _is_towards(shift_of(rival.T_previous_current), correction)]
        return [replace(rival, cold=True) for rival in rivals]

    def aided(self, frame: Frame, guess: Guess) -> Guess:
        for aiding in self._aidings:
            guess = aiding.aid(frame, guess)
        return guess

    def held(self, guess: Guess, placement: Placement) -> Placement:
        for aiding in self._aidings:
            placement = aiding.held(guess, placement)
        return placement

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
        self._motion_model.update(relative(origin.T_world_sensor, placement.placed.T_world_sensor), elapsed, confirmed)
        for aiding in self._aidings:
            aiding.update(guess, placement)

    def _agreement(self, frame: Frame, guess: Guess) -> float:
        return float(self._health.judge_prediction(frame, guess).evidence.agreement.min())

    def _after(self, previous: PlacedFrame, elapsed: float) -> Guess:
        model = self._motion_model
        return Guess(previous, model.predict(elapsed), elapsed, model.is_cold(elapsed), model.reach(elapsed))


def _is_towards(shift: np.ndarray, correction: np.ndarray) -> bool:
    """Whether the correction is worth explaining, and goes the way of the shift."""
    length = math.hypot(*correction)
    return length > _MIN_RETIMED_ERROR and shift @ correction > _MIN_RETIMED_COSINE * length * math.hypot(*shift)
