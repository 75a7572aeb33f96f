"""Recovery: a second registration, from a start that does not rely on the motion model."""

import numpy as np

from ringodom.geometry.se3 import pose
from ringodom.registration.local_map import MapFit

from .frame import Frame
from .network import FrameNetwork
from .scan_to_map import ScanToMap

_MARGIN = 0.05  # by which the sum of a rival's axis inlier ratios must beat that of a fit from a recent velocity


class Recovery:
    """The start is the network's estimate. With no network, it is that of ICP with a wide search."""

    def __init__(self, network: FrameNetwork | None) -> None:
        self._network = network

    def better_fit(self, frame: Frame, registration: ScanToMap, fit: MapFit) -> MapFit:
        cold = registration.guess.cold
        rival = registration.register(self._start(frame, registration))
        # In a degenerate scene zero motion has the most inliers, so inlier ratios cannot choose between two fits.
        if rival.degenerate and not cold:
            return fit
        margin = 0 if cold else _MARGIN
        return rival if rival.axis_inlier_ratios.sum() > fit.axis_inlier_ratios.sum() + margin else fit

    def _start(self, frame: Frame, registration: ScanToMap) -> np.ndarray:
        guess = registration.guess
        if self._network is None:
            start = registration.align_coarsely()
        else:
            start = self._network.motion(guess.previous.frame, frame, guess.rotation).T_previous_current
        has_rotation = self._network is None or self._network.estimates_rotation
        if has_rotation and guess.vertical is None:
            return start
        return pose(guess.T_previous_current[:3, :3], start[:3, 3])
