"""From odometry's steps to what nav_msgs/Odometry holds: the base's pose and twist, with their covariances."""

from dataclasses import dataclass

import numpy as np

from ringodom.geometry.interpolation import motion_of, twist_of
from ringodom.geometry.se3 import adjoint, conjugate, invert
from ringodom.odometry.estimator import Step

_UNKNOWN_VARIANCE = 1e6  # of the twist at the first pose


@dataclass(frozen=True)
class BaseState:
    """All six-vectors are x, y, z, and then the rotations about them."""

    T_odom_base: np.ndarray
    pose_covariance: np.ndarray  # along and about the fixed axes of the odom frame; it grows with the drift
    twist: np.ndarray  # in the base's frame: the mean since the last pose
    twist_covariance: np.ndarray


class BaseTrajectory:
    """The odom frame is the base's frame at the first step."""

    def __init__(self) -> None:
        self._T_first_cloud = np.eye(4)  # the cloud's frame now, in the cloud's frame at the first step
        self._last: Step | None = None
        self._covariance = np.zeros((6, 6))

    def continue_from(self, step: Step | None) -> None:
        """Further steps come from a new odometry. Its `step` is at the last pose; with None, its next one is."""
        self._last = step

    def advance(self, step: Step, T_base_cloud: np.ndarray, lag: float = 0.0) -> BaseState:
        """The state `lag` seconds before the step's own time."""
        last = self._last or step
        self._last = step
        motion = invert(last.T_world_sensor) @ step.T_world_sensor
        position_before = conjugate(T_base_cloud, self._T_first_cloud)[:3, 3]
        self._T_first_cloud = self._T_first_cloud @ motion
        T_odom_base = conjugate(T_base_cloud, self._T_first_cloud)

        into_base = adjoint(T_base_cloud)
        step_covariance = into_base @ step.covariance @ into_base.T
        self._accumulate(step_covariance, T_odom_base[:3, :3], T_odom_base[:3, 3] - position_before)

        seconds = step.timestamp - last.timestamp
        if seconds <= 0:
            return BaseState(T_odom_base, self._covariance, np.zeros(6), _UNKNOWN_VARIANCE * np.eye(6))
        twist = into_base @ twist_of(motion) / seconds
        if lag:
            T_odom_base = T_odom_base @ motion_of(-lag * twist)
        into_twist = _twist_jacobian(twist * seconds) / seconds
        return BaseState(T_odom_base, self._covariance, twist, into_twist @ step_covariance @ into_twist.T)

    def _accumulate(self, step_covariance: np.ndarray, R_odom_base: np.ndarray, travel: np.ndarray) -> None:
        """An error of orientation so far moves the position by its cross product with the travel."""
        propagation = np.eye(6)
        propagation[:3, 3:] = -_cross_matrix(travel)
        into_odom = np.kron(np.eye(2), R_odom_base)
        covariance = propagation @ self._covariance @ propagation.T + into_odom @ step_covariance @ into_odom.T
        self._covariance = (covariance + covariance.T) / 2


def _twist_jacobian(twist: np.ndarray) -> np.ndarray:
    """How a motion's twist follows an error at the motion's end: SE(3)'s inverse right Jacobian, to first order."""
    jacobian = np.eye(6) + np.kron(np.eye(2), _cross_matrix(twist[3:])) / 2
    jacobian[:3, 3:] = _cross_matrix(twist[:3]) / 2
    return jacobian


def _cross_matrix(vector: np.ndarray) -> np.ndarray:
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
