"""An odometry network, asked for the motion between any two frames."""

import numpy as np

from ringodom.geometry.se3 import adjoint, invert, pose
from ringodom.inference.model import Model
from ringodom.inference.motion import Motion, motion_runner
from ringodom.scan.encoder import Matrix
from ringodom.scan.render import corrected_points, render

from .frame import Frame


class FrameNetwork:
    """The network keeps what it computed of the last frame, so consecutive pairs cost one call each."""

    def __init__(self, model: Model) -> None:
        self.name = model.name
        self.columns = model.info.columns
        self._model = model
        self._runner = motion_runner(model)
        self._last_image: Matrix | None = None
        self.estimates_translation = self._runner.translation
        self.estimates_rotation = self._runner.rotation

    def start(self, frame: Frame) -> None:
        image = frame.range_image(self.columns)
        if image is not self._last_image:
            self._runner = motion_runner(self._model)
            self._runner.step(image)
            self._last_image = image

    def motion(
        self, previous: Frame, current: Frame, rotation: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> Motion:
        """In the frames' coordinates. `rotation` is R_previous_current, if that is known from outside.

        With `start`, a rough T_previous_current, the current scan is drawn as seen from about the previous pose, and
        the network finds only what remains.
        """
        T_previous_lidar = previous.primary.setup.T_frame_lidar
        T_seen_current = invert(current.primary.setup.T_frame_lidar)  # into the frame that its image is drawn in
        image = current.range_image(self.columns)
        if start is not None:
            T_drawn_lidar = invert(T_previous_lidar) @ start @ invert(T_seen_current)
            image = render(
                corrected_points(current.primary.scan, image.sensor, T_drawn_lidar), image.sensor, self.columns
            )
            T_seen_current = invert(T_previous_lidar) @ start
        if rotation is not None:
            rotation = (invert(T_previous_lidar) @ pose(rotation) @ invert(T_seen_current))[:3, :3]

        self.start(previous)
        output = self._runner.step(image, rotation)
        self._last_image = image
        information = output.information
        if information is not None:
            information = adjoint(T_seen_current).T @ information @ adjoint(T_seen_current)
        return Motion(T_previous_lidar @ output.T_previous_current @ T_seen_current, output.confidence, information)
