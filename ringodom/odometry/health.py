"""The health check: whether an estimate can be called `tracking`.

A fit is a poor judge of itself: in a narrow view, standing still has the most inliers. So the judges here are free
space, rival poses along the weakest direction, and the motion model.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from ringodom.geometry.median import median
from ringodom.geometry.se3 import angle_of, difference, relative, size_of

from .evidence import Evidence, View, gather_evidence
from .frame import Frame
from .slide import FEW_PROBES, MANY_PROBES, Slide
from .tracker import Guess, PlacedFrame, Status

_CONTRADICTION = -0.25  # of agreement
_AMPLE_SUPPORT = 100  # surfels: more than a vehicle has
_MAX_POSSIBLE_TURN = np.radians(20)  # beyond the prediction
_MAX_TURN = np.radians(60)  # between two scans, unless it was predicted
_SLIDE_REACH = 8.0  # metres to each side in which rivals are looked for, in a street
_SLIDE_STEP = 0.2
_MIN_RIVAL_DISTANCE = 0.7  # metres, in a street
_RIVAL_SHARE = 0.35  # a rival that stands out by this share of what the pose does makes it ambiguous
_STANDSTILL_RIVAL_SHARE = 0.5  # the same against a predicted pose, where the rival may be traffic that keeps pace
_SUSPECT_SHARE = 0.4  # of that, by a few probes, for a rival to be counted with many


class Plausibility(Enum):
    """How a motion compares with the motion model's. The less it was expected, the more evidence it needs.

    The values are the least support, in surfels, and the least agreement, along each direction.
    """

    PREDICTED = (4, 0.2)
    POSSIBLE = (20, 0.3)  # within a hard braking; or nothing is known of the velocity
    IMPLAUSIBLE = (_AMPLE_SUPPORT, 0.6)
    LARGE_TURN = (_AMPLE_SUPPORT, 0.88)  # a room that is turned by a right angle still agrees to about 0.8


@dataclass(frozen=True)
class Verdict:
    current: View
    reference: View  # the earlier frame that it was compared with
    evidence: Evidence
    plausibility: Plausibility
    max_correction: float  # metres by which a pose may differ from the prediction with no more evidence

    @cached_property
    def unconfirmed(self) -> np.ndarray:
        """For each of the evidence's directions."""
        min_support, min_agreement = self.plausibility.value
        unconfirmed = (self.evidence.support < min_support) | (self.evidence.agreement < min_agreement)
        if unconfirmed.any():
            return unconfirmed
        return np.array([self._is_ambiguous(direction) for direction in range(3)])

    @cached_property
    def confirmed(self) -> bool:
        return not self.unconfirmed.any()

    @property
    def expected(self) -> bool:
        return self.plausibility in (Plausibility.PREDICTED, Plausibility.POSSIBLE)

    @property
    def contradicted(self) -> np.ndarray:
        return self.evidence.agreement < _CONTRADICTION

    @property
    def undecidable(self) -> bool:
        """Whether the scene has too few surfels along some direction to confirm any pose, as in a tunnel."""
        return bool(self.evidence.available.min() < Plausibility.PREDICTED.value[0] and self.contradicted.sum() < 2)

    @property
    def score(self) -> float:
        """For choosing among estimates. The worst direction counts most."""
        agreement = self.evidence.agreement
        if self.confirmed:  # a scene's symmetries agree as well as the true pose, but over fewer surfels
            return float(3 + agreement.min() + np.log(self.evidence.support.sum()) / 2)
        return float(agreement.min() + agreement.mean() / 3 - (not self.expected))

    def better_shifts(self, max_probes: int) -> list[np.ndarray]:
        """Up to two other positions along the weakest direction with more support, as shifts in the current frame."""
        shifts = self._shifts
        support = self._slide(self._weakest).count(shifts, max_probes).support
        found = []
        taken = 0.0
        for _ in range(2):
            support[np.abs(shifts - taken) < _MIN_RIVAL_DISTANCE * self._scale] = -np.inf
            taken = shifts[support.argmax()]
            if support.max() > max(self.evidence.support.min(), 0):
                found.append(taken * self.evidence.directions[self._weakest])
        return found

    def _is_ambiguous(self, direction: int) -> bool:
        """Whether another position along a direction has confirmations of its own. It is then the next post of a
        fence, or the one pose fits the traffic and the other the street."""
        if self.plausibility is Plausibility.PREDICTED and self.evidence.support[direction] >= _AMPLE_SUPPORT:
            return False
        shifts = self._shifts
        distance = _MIN_RIVAL_DISTANCE * self._scale
        shares = np.full(len(shifts), _RIVAL_SHARE)
        if self.plausibility is Plausibility.PREDICTED:
            T_current_reference = self.reference.pose_in(self.current)
            standstill = self.evidence.directions[direction] @ T_current_reference[:3, 3]
            shares[np.abs(shifts - standstill) < distance] = _STANDSTILL_RIVAL_SHARE

        slide = self._slide(direction)
        roughly_confirmed = slide.count(shifts, FEW_PROBES).confirmed
        by_chance = median(roughly_confirmed)
        limits = shares * (self.evidence.confirmed[direction] - by_chance)
        suspects = (np.abs(shifts) >= distance) & (roughly_confirmed - by_chance > _SUSPECT_SHARE * limits)
        if not suspects.any():
            return False
        return bool((slide.count(shifts[suspects], MANY_PROBES).confirmed - by_chance > limits[suspects]).any())

    def _slide(self, direction: int) -> Slide:
        return Slide(self.reference, self.current, self.evidence.directions[direction])

    @property
    def _shifts(self) -> np.ndarray:
        return np.arange(-_SLIDE_REACH, _SLIDE_REACH, _SLIDE_STEP) * self._scale

    @property
    def _weakest(self) -> int:
        return int(self.evidence.support.argmin())

    @property
    def _scale(self) -> float:
        return max(self.current.placed.frame.scale, 0.5)


class HealthCheck:
    def __init__(self, columns: int, max_correction: float) -> None:
        self._columns = columns
        self._max_correction = max_correction
        self._previous: View | None = None
        self._previous_status = Status.TRACKING
        self._earlier: View | None = None  # the last frame before the previous one that was not coasting

    def judge(self, placed: PlacedFrame, guess: Guess) -> Verdict:
        """Against the previous frame, or an earlier one if that was useless or looked another way."""
        assert self._previous is not None
        current = View(placed, self._columns)
        plausibility = self._plausibility(placed, guess)

        def against(reference: View) -> Verdict:
            evidence = _evidence(reference, current, plausibility)
            return Verdict(current, reference, evidence, plausibility, self._max_correction)

        if guess.previous is not self._previous.placed:  # a new tracker has begun with it, and knows no other frame
            return against(View(guess.previous, self._columns))
        if self._earlier and self._previous_status is Status.COASTING:
            return against(self._earlier)
        verdict = against(self._previous)
        if verdict.confirmed or self._earlier is None:
            return verdict
        by_earlier = against(self._earlier)
        previous_tells_little = verdict.evidence.observations < by_earlier.evidence.observations / 3
        previous_may_be_wrong = self._previous_status is not Status.TRACKING and by_earlier.confirmed
        return by_earlier if previous_tells_little or previous_may_be_wrong else verdict

    def judge_prediction(self, frame: Frame, guess: Guess) -> Verdict:
        """How well the prediction alone fits the previous frame, before any registration."""
        assert self._previous is not None
        placed = PlacedFrame(frame, guess.T_world_current, guess.path_of(frame, guess.T_previous_current))
        current = View(placed, self._columns)
        evidence = gather_evidence(self._previous, current)
        return Verdict(current, self._previous, evidence, Plausibility.POSSIBLE, self._max_correction)

    def add(self, placed: PlacedFrame, status: Status, verdict: Verdict | None) -> None:
        if self._previous_status is not Status.COASTING:
            self._earlier = self._previous
        self._previous = (
            verdict.current if verdict and verdict.current.placed is placed else View(placed, self._columns)
        )
        self._previous_status = status

    def restart(self, first: PlacedFrame) -> None:
        """Forget the frames before this one."""
        self._previous = View(first, self._columns)
        self._previous_status = Status.TRACKING
        self._earlier = None

    def _plausibility(self, placed: PlacedFrame, guess: Guess) -> Plausibility:
        correction = difference(guess.T_world_current, placed.T_world_sensor)
        if not guess.cold and size_of(correction) <= self._max_correction:
            return Plausibility.PREDICTED
        is_within_reach = np.linalg.norm(correction[:3]) <= self._max_correction + guess.reach
        if is_within_reach and np.linalg.norm(correction[3:]) <= _MAX_POSSIBLE_TURN:
            return Plausibility.POSSIBLE
        turn = angle_of(relative(guess.previous.T_world_sensor, placed.T_world_sensor))
        return Plausibility.IMPLAUSIBLE if turn <= _MAX_TURN else Plausibility.LARGE_TURN


def _evidence(reference: View, current: View, plausibility: Plausibility) -> Evidence:
    """For a predicted pose half the probes are enough, if they would confirm even an implausible one."""
    if plausibility is Plausibility.PREDICTED:
        evidence = gather_evidence(reference, current, with_fewer_probes=True)
        min_support, min_agreement = Plausibility.IMPLAUSIBLE.value
        if evidence.support.min() >= min_support and evidence.agreement.min() >= min_agreement:
            return evidence
    return gather_evidence(reference, current)
