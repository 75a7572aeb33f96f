"""From the best attempt to a frame's pose, status and covariance."""

from dataclasses import dataclass, replace

import numpy as np

from ringodom.geometry.se3 import difference, pose

from .frame import Frame
from .health import Plausibility
from .search import Attempt
from .tracker import Guess, PlacedFrame, Status

# The step at which the sensor's profile changes compares scans that were corrected differently.
_RECALIBRATION_COVARIANCE = np.diag(np.repeat([0.03, np.radians(0.15)], 3) ** 2)
_LIKELY_AGREEMENT = 0.2
_CROSS_COUPLING = 0.005  # of the prediction's covariance: an error along one direction disturbs the others too


@dataclass(frozen=True)
class Placement:
    placed: PlacedFrame
    status: Status
    covariance: np.ndarray  # of the motion from the previous frame
    attempt: Attempt | None = None  # None when coasting

    @property
    def is_held(self) -> bool:
        """Whether the pose was held to the prediction, against the fit."""
        return self.attempt is not None and self.placed is not self.attempt.placed


def place(frame: Frame, guess: Guess, attempt: Attempt | None, prediction_covariance: np.ndarray) -> Placement:
    """Along a direction that the scans do not confirm, the pose is only as certain as the prediction."""
    if attempt is None or _is_useless(attempt):
        placed = PlacedFrame(frame, guess.T_world_current, guess.path_of(frame, guess.T_previous_current))
        return Placement(placed, Status.COASTING, prediction_covariance)
    verdict = attempt.verdict
    estimate = attempt.estimate
    correction = difference(guess.T_world_current, attempt.placed.T_world_sensor)
    covariance = estimate.covariance
    if frame.primary.setup.sensor != guess.previous.frame.primary.setup.sensor:
        covariance = covariance + _RECALIBRATION_COVARIANCE
    if not verdict.confirmed or estimate.status is Status.DEGENERATE:
        covariance = covariance + _CROSS_COUPLING * prediction_covariance
    if not verdict.confirmed:
        directions = verdict.evidence.directions[verdict.unconfirmed]
        projection = np.zeros((6, 6))
        projection[:3, :3] = directions.T @ directions
        if len(directions) > 1:  # one plane alone, such as the road, leaves a rotation free too
            projection[3:, 3:] = np.eye(3)
        covariance = covariance + projection @ prediction_covariance @ projection
        if not verdict.expected:  # the prediction is then as likely to be right
            covariance += np.outer(correction, correction)
        return Placement(_held_to_prediction(attempt, guess, projection), Status.DEGENERATE, covariance, attempt)
    if verdict.reference.placed.frame.number == frame.number - 1:
        return Placement(attempt.placed, estimate.status, covariance, attempt)

    # The pose is confirmed, but not against the scan just before. The step then also corrects that pose's error.
    status = estimate.status if np.linalg.norm(correction[:3]) < verdict.max_correction else Status.DEGENERATE
    return Placement(attempt.placed, status, covariance + np.diag(correction**2), attempt)


def _is_useless(attempt: Attempt) -> bool:
    verdict = attempt.verdict
    has_no_evidence = verdict.unconfirmed.all() and verdict.plausibility is not Plausibility.PREDICTED
    is_unconfirmed_turn = verdict.plausibility is Plausibility.LARGE_TURN and not verdict.confirmed
    return bool(verdict.contradicted.sum() > 1 or has_no_evidence or is_unconfirmed_turn)


def _held_to_prediction(attempt: Attempt, guess: Guess, projection: np.ndarray) -> PlacedFrame:
    """The fit stands if it was predicted, if what evidence there is speaks for it, or if only priors decided it."""
    placed = attempt.placed
    verdict = attempt.verdict
    is_likely = verdict.plausibility is Plausibility.POSSIBLE and verdict.evidence.agreement.min() > _LIKELY_AGREEMENT
    if verdict.plausibility is Plausibility.PREDICTED or is_likely or attempt.estimate.status is Status.DEGENERATE:
        return placed
    shift = projection[:3, :3] @ difference(placed.T_world_sensor, guess.T_world_current)[:3]
    return replace(placed, T_world_sensor=placed.T_world_sensor @ pose(translation=shift))
