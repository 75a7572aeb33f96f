"""An odometry network, asked for the motion between any two frames."""

from dataclasses import dataclass, replace

import numpy as np

from ringodom.geometry.se3 import adjoint, invert, pose
from ringodom.inference.model import Model
from ringodom.inference.motion import Motion, motion_runner
from ringodom.registration.deskew import SweepPath
from ringodom.scan.encoder import Matrix
from ringodom.scan.render import corrected_points, render

from .deskewed_image import deskewed_points, on_own_rings
from .frame import Frame


class FrameNetwork:
    """The network keeps what it computed of the last frame, so consecutive pairs cost one call each."""

    def __init__(self, model: Model) -> None:
        self.name = model.name
        self.columns = model.info.columns
        self.model = model
        self._runner = motion_runner(model)
        self._last_image: Matrix | None = None
        self.estimates_translation = self._runner.translation
        self.estimates_rotation = self._runner.rotation

    def start(self, frame: Frame) -> None:
        image = frame.range_image(self.columns)
        if image is not self._last_image:
            self._runner = motion_runner(self.model)
            self._runner.step(image)
            self._last_image = image

    def motion(
        self, previous: Frame, current: Frame, rotation: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> Motion:
        """In the frames' coordinates. `rotation` is R_previous_current, if that is known from outside."""
        view = network_view(previous, current, self.columns, start=start)
        self.start(previous)
        output = self._runner.step(view.image, None if rotation is None else view.seen_rotation(rotation))
        self._last_image = view.image
        return view.frame_motion(output)


@dataclass(frozen=True)
class NetworkView:
    """The current frame as the network is shown it. The network works between the frames that images are drawn in."""

    image: Matrix
    T_reference_lidar: np.ndarray  # the reference frame's LiDAR, in that frame
    T_seen_current: np.ndarray  # into the frame that `image` is drawn in

    def seen_rotation(self, R_reference_current: np.ndarray) -> np.ndarray:
        return (invert(self.T_reference_lidar) @ pose(R_reference_current) @ invert(self.T_seen_current))[:3, :3]

    def frame_motion(self, output: Motion) -> Motion:
        information = output.information
        if information is not None:
            information = adjoint(self.T_seen_current).T @ information @ adjoint(self.T_seen_current)
        motion = self.T_reference_lidar @ output.T_previous_current @ self.T_seen_current
        return Motion(motion, output.confidence, information)


def network_view(
    reference: Frame, current: Frame, columns: int, path: SweepPath | None = None, start: np.ndarray | None = None
) -> NetworkView:
    """The current scan, deskewed along `path` if there is one.

    With `start`, a rough T_reference_current, it is drawn as seen from about the reference's pose, and the network
    finds only what remains.
    """
    lidar = current.primary
    image = lidar.range_image(columns)
    T_reference_lidar = reference.primary.setup.T_frame_lidar
    T_lidar_current = invert(lidar.setup.T_frame_lidar)
    if path is None and start is None:
        return NetworkView(image, T_reference_lidar, T_lidar_current)

    T_seen_current = T_lidar_current if start is None else invert(T_reference_lidar) @ start
    if path is None:
        xyzi = corrected_points(lidar.scan, image.sensor, T_seen_current @ lidar.setup.T_frame_lidar)
    else:
        xyzi = deskewed_points(lidar, image, replace(path, poses=T_seen_current @ path.poses @ invert(T_lidar_current)))
    seen = on_own_rings(xyzi, image) if start is None else render(xyzi, image.sensor, columns)
    return NetworkView(seen, T_reference_lidar, T_seen_current)
