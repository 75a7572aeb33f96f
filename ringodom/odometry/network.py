"""An odometry network, asked for the motion between any two frames."""

import numpy as np

from ringodom.inference.model import Model
from ringodom.inference.motion import Motion, motion_runner

from .frame import Frame


class FrameNetwork:
    """The network keeps what it computed of the last frame, so consecutive pairs cost one call each."""

    def __init__(self, model: Model) -> None:
        self.name = model.name
        self.columns = model.info.columns
        self._model = model
        self._runner = motion_runner(model)
        self._last_frame: int | None = None
        self.estimates_translation = self._runner.translation
        self.estimates_rotation = self._runner.rotation

    def start(self, frame: Frame) -> None:
        self._runner = motion_runner(self._model)
        self._runner.step(frame.range_image(self.columns))
        self._last_frame = frame.number

    def motion(self, previous: Frame, current: Frame, rotation: np.ndarray | None = None) -> Motion:
        """`rotation` is R_previous_current, if that is known from outside."""
        if self._last_frame != previous.number:
            self.start(previous)
        self._last_frame = current.number
        return self._runner.step(current.range_image(self.columns), rotation)
