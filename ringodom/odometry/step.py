"""What odometry reports for a scan."""

from dataclasses import dataclass

import numpy as np

from .tracker import Status


@dataclass(frozen=True)
class Step:
    """One scan's result. Poses are those of the cloud's frame, and the world is that frame at the first scan."""

    T_world_sensor: np.ndarray
    covariance: np.ndarray  # 6 × 6, of the motion since the last step, translation first, in the cloud's frame
    status: Status
    timestamp: float  # the instant of the pose: the middle of the sweep if points have times, or else the scan's own
    confidence: float  # 0 to 1: the network's, or the registration's inlier ratio
    track: int = 0  # it rises after a jump that could not be bridged; between tracks, poses are only predicted
