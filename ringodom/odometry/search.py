"""The search for a frame's pose: the tracker's estimate, the health check, and recovery if that fails."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ringodom.geometry.se3 import renormalised

from .frame import Frame
from .health import HealthCheck, Verdict
from .recovery import Recovery, slides
from .slide import FEW_PROBES
from .tracker import Estimate, Guess, Method, PlacedFrame, Status, Tracker


@dataclass(frozen=True)
class Attempt:
    tracker: Tracker
    guess: Guess
    estimate: Estimate
    verdict: Verdict
    first: PlacedFrame | None = None  # the previous frame, deskewed anew, if the tracker began with it

    @property
    def placed(self) -> PlacedFrame:
        return self.verdict.current.placed

    @property
    def is_final(self) -> bool:
        """Whether no other start could do better."""
        if self.guess.dead_reckoned and self.verdict.unconfirmed.sum() <= 1:  # they would only find the traffic
            return True
        return self.verdict.expected and (self.verdict.confirmed or self.verdict.undecidable)


class PoseSearch:
    """Nothing here changes any state."""

    def __init__(self, method: Method, health: HealthCheck, recovery: Recovery) -> None:
        self._method = method
        self._health = health
        self._recovery = recovery

    def continuing(self, tracker: Tracker, frame: Frame, guess: Guess) -> Attempt | None:
        return self._best(partial(self._attempt, tracker, frame), frame, guess)

    def beginning(self, frame: Frame, guess: Guess) -> Attempt | None:
        """With a new tracker, which knows only the previous frame."""
        return self._best(partial(self._attempt_with_new_tracker, frame), frame, guess)

    def _best(self, attempt_from: Callable[[Guess], Attempt | None], frame: Frame, guess: Guess) -> Attempt | None:
        # A sensor that is already under way is out of reach from a standstill. Sliding finds it sooner than recovery.
        if guess.has_no_velocity and self._method.needs_close_start:
            start = next(slides(guess, self._health.judge_prediction(frame, guess), FEW_PROBES), None)
            slid = None if start is None else attempt_from(replace(guess, start=start))
            if slid and slid.verdict.confirmed and slid.verdict.expected:
                return slid

        best = attempt_from(guess)
        if best and best.is_final:
            return best

        def best_verdict() -> Verdict | None:
            return best.verdict if best else None

        for start in self._recovery.starts(frame, guess, best_verdict):
            best = better(best, attempt_from(replace(guess, start=start)))
            if best and best.verdict.confirmed and best.verdict.expected:
                break
        return best

    def _attempt(self, tracker: Tracker, frame: Frame, guess: Guess) -> Attempt | None:
        estimate = tracker.estimate(frame, guess)
        if estimate is None:
            return None
        motion = estimate.T_previous_current
        T_world_sensor = renormalised(guess.previous.T_world_sensor @ motion)
        placed = PlacedFrame(frame, T_world_sensor, estimate.path or guess.path_of(frame, motion))
        return Attempt(tracker, guess, estimate, self._health.judge(placed, guess))

    def _attempt_with_new_tracker(self, frame: Frame, guess: Guess) -> Attempt | None:
        """A skewed first frame has no velocity of its own. It gets that of a first, rigid fit to this frame."""
        if guess.previous.frame.skewed and self._method.deskews:
            start = guess.start_or_prediction
            rigid_guess = replace(guess, rigid=True, sweep_rotations=None)
            rigid = self._method.start_tracker(_deskewed_previous(guess, start)).estimate(frame, rigid_guess)
            if rigid is None:
                return None
            guess = replace(guess, start=rigid.T_previous_current)
        motion = guess.start_or_prediction
        first = _deskewed_previous(guess, motion)
        attempt = self._attempt(self._method.start_tracker(first), frame, replace(guess, previous=first))
        return attempt and replace(attempt, first=first)


def better(attempt: Attempt | None, rival: Attempt | None) -> Attempt | None:
    if attempt is None or rival is None:
        return attempt or rival
    # A rival that the solver left free along some direction only repeats its start there. The few surfels that confirm
    # it may be a vehicle's, so it cannot replace a measured velocity.
    if rival.estimate.status is Status.DEGENERATE and not (rival.guess.cold and rival.verdict.confirmed):
        return attempt
    return rival if rival.verdict.score > attempt.verdict.score else attempt


def _deskewed_previous(guess: Guess, motion: np.ndarray) -> PlacedFrame:
    return replace(guess.previous, path=guess.previous.frame.surfels.constant_velocity_path(guess.twist(motion)))
