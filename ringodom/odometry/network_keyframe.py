"""The motion network against a keyframe, on deskewed scans."""

from dataclasses import dataclass, replace

import numpy as np

from ringodom.geometry.se3 import exceeds, invert, relative
from ringodom.inference.model import Arrays, Model
from ringodom.inference.motion import Motion, MotionRunner

from .clock import DEFAULT_PERIOD
from .frame import Frame
from .network import network_view
from .tracker import Guess, PlacedFrame

_KEYFRAME_DISTANCE = 2.5  # metres, in a street; with one more step it must stay within the network's reach
_KEYFRAME_ANGLE = 0.1  # radians
_PARTIAL_SHARE = 0.8  # of the keyframe's cells; a scan with fewer has lost packets, or is partly covered
_PARTIAL_PATIENCE = 2.5  # times the distance or the angle, after which even such a scan becomes the keyframe
_MIN_KEYFRAME_CONFIDENCE = 0.5  # below it, the previous scan is tried too
_MAX_VELOCITY_ERROR = 2.0  # m/s in a street; a scan whose fit is further from the prediction is deskewed anew
_MAX_TURN_RATE_ERROR = 0.2  # rad/s
_SKEW_ERROR_SHARE = 0.1  # of what the velocity's change moves in one sweep; set on simulated drives
_SKEW_LEVER = 5.0  # metres at which a wrong turn rate shifts the fit


@dataclass(frozen=True)
class _Described:
    placed: PlacedFrame
    description: Arrays


class KeyframeMatcher:
    """Errors add up once a keyframe instead of once a scan, so a slow or standing sensor drifts less.

    Without `keeps_keyframe` it goes from scan to scan, as a rotation from outside does.
    """

    estimates_rotation = True

    def __init__(self, model: Model, keeps_keyframe: bool, first: PlacedFrame) -> None:
        self.keeps_keyframe = keeps_keyframe
        self._runner = MotionRunner(model)
        self._columns = model.info.columns
        self._last_description: tuple[Frame, Arrays] | None = None  # of the last frame that was matched as it stands
        self._keyframe = self._described(first)
        self._previous = self._keyframe

    def motion(self, frame: Frame, guess: Guess) -> Motion:
        """From the guess's previous frame."""
        found = self._match(self._keyframe, frame, guess)
        if found.confidence < _MIN_KEYFRAME_CONFIDENCE and self._previous is not self._keyframe:
            found = max(found, self._match(self._previous, frame, guess), key=lambda motion: motion.confidence)
        return found

    def add(self, placed: PlacedFrame) -> None:
        self._previous = self._described(placed)
        if not self.keeps_keyframe or self._is_keyframe(placed):
            self._keyframe = self._previous

    def _match(self, reference: _Described, frame: Frame, guess: Guess) -> Motion:
        found = self._match_once(reference, frame, guess, guess.start_or_prediction)
        if not frame.skewed:
            return found
        change = guess.twist(found.T_previous_current) - guess.twist(guess.start_or_prediction)
        if _is_large(change, frame.scale):
            found = self._match_once(reference, frame, guess, found.T_previous_current)
        return _with_skew_error(found, change * min(frame.period, DEFAULT_PERIOD))

    def _match_once(self, reference: _Described, frame: Frame, guess: Guess, sweep_motion: np.ndarray) -> Motion:
        """The scan is deskewed at the velocity of `sweep_motion`, a T_previous_current."""
        T_reference_previous = relative(reference.placed.T_world_sensor, guess.previous.T_world_sensor)
        start = None if guess.start is None else T_reference_previous @ guess.start
        view = network_view(reference.placed.frame, frame, self._columns, guess.path_of(frame, sweep_motion), start)
        rotation = None
        if guess.rotation is not None:
            rotation = view.seen_rotation(T_reference_previous[:3, :3] @ guess.rotation)
        # The search is centred so that the turn since the keyframe takes none of its reach.
        centre = view.seen_rotation((T_reference_previous if start is None else start)[:3, :3])
        output, description = self._runner.match(reference.description, view.image, rotation, centre)
        if start is None:
            self._last_description = (frame, description)
        found = view.frame_motion(output)
        return replace(found, T_previous_current=invert(T_reference_previous) @ found.T_previous_current)

    def _described(self, placed: PlacedFrame) -> _Described:
        if self._last_description and self._last_description[0] is placed.frame:
            return _Described(placed, self._last_description[1])
        view = network_view(placed.frame, placed.frame, self._columns, placed.path)
        return _Described(placed, self._runner.describe(view.image))

    def _is_keyframe(self, placed: PlacedFrame) -> bool:
        keyframe = self._keyframe.placed
        is_partial = self._cells(placed.frame) < _PARTIAL_SHARE * self._cells(keyframe.frame)
        patience = _PARTIAL_PATIENCE if is_partial else 1.0
        distance = patience * _KEYFRAME_DISTANCE * placed.frame.scale
        return exceeds(keyframe.T_world_sensor, placed.T_world_sensor, distance, patience * _KEYFRAME_ANGLE)

    def _cells(self, frame: Frame) -> float:
        return float(frame.range_image(self._columns).hit.sum())


def _is_large(velocity_change: np.ndarray, scale: float) -> bool:
    is_faster = np.linalg.norm(velocity_change[:3]) > _MAX_VELOCITY_ERROR * scale
    return bool(is_faster or np.linalg.norm(velocity_change[3:]) > _MAX_TURN_RATE_ERROR)


def _with_skew_error(motion: Motion, skew: np.ndarray) -> Motion:
    """The network takes the scan for rigid, but a changed velocity has left this six-vector of skew in it."""
    if motion.information is None:
        return motion
    shift, turn = np.linalg.norm(skew.reshape(2, 3), axis=1)
    variances = _SKEW_ERROR_SHARE**2 * np.repeat([shift**2 + (_SKEW_LEVER * turn) ** 2, turn**2], 3)
    information = np.linalg.solve(np.eye(6) + motion.information * variances, motion.information)
    return replace(motion, information=(information + information.T) / 2)
