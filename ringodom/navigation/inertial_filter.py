"""A Kalman filter that learns velocity, gravity and an accelerometer's errors from the LiDAR's steps.

The attitude is the LiDAR's, so the model is linear, also in the 3 × 3 gains that take readings to true forces. The
state therefore has ten columns: one that the LiDAR drives, and one for each gain. The state under any gains is a sum of
these, and the likelihood of any gains is a quadratic form. So one filter tries all 48 ways to swap and flip the axes.
"""

from dataclasses import dataclass

import numpy as np

from .imu_check import SIGNED_AXES
from .preintegration import Preintegration

# The position is the LiDAR's, from where it was last placed. The velocity is the IMU's. Both are in the world's axes.
_POSITION, _VELOCITY, _GRAVITY, _BIAS, _LEVER_ARM = (slice(k, k + 3) for k in range(0, 15, 3))
_STATES = 15
_UNKNOWN_SPEED = 30.0  # m/s
_FIRST_SIGMAS = np.repeat([0.01, _UNKNOWN_SPEED, 10, 0.3, 0.5], 3)
_GAIN_SIGMA = 0.02
_MIN_NOISE_DENSITY = 0.003  # m/s² / √Hz; the LiDAR's attitude jitters, and lets this much of gravity in
_BIAS_WALK = 5e-4  # m/s² after one second
_GRAVITY_WALK = 3e-4  # m/s² after one metre, since the local map tilts as it drifts
_MIN_JITTER = 0.002  # metres, of a position that the LiDAR measured
_GATE = 25.0  # χ²
_DECISIVE = 20.0  # by which a mounting's χ² must be below that of another
_MEMORY = 300.0  # seconds, of the evidence on the gains
_MISFIT_STEPS = 30


@dataclass(frozen=True)
class InertialPrediction:
    translation: np.ndarray  # since the last step, in the world's axes
    covariance: np.ndarray
    speed_sigma: float


class InertialFilter:
    def __init__(self) -> None:
        self._state = np.zeros((_STATES, 10))
        self._covariance = np.diag(_FIRST_SIGMAS**2)
        self._evidence: np.ndarray = np.zeros((10, 10))  # the χ² of gains g is [1, g] · evidence · [1, g]
        self._misfit = 1.0  # the innovations' recent χ² for each degree of freedom
        self._last_was_outlier = False
        self._mix = np.append(1, np.eye(3))  # of the state's columns, under the best gains
        self._gain_covariance = _GAIN_SIGMA**2 * np.eye(9)
        self._mountings = SIGNED_AXES  # those that the motion has not ruled out, the best first

    @property
    def axes(self) -> np.ndarray | None:
        """The one way to swap and flip the readings that fits the motion. None while several do."""
        return self._mountings[0] if len(self._mountings) == 1 else None

    def knows_axis(self, direction: np.ndarray) -> bool:
        """Whether all mountings that still fit agree on the force along this unit vector of the sensor's frame."""
        return bool(np.linalg.norm(direction @ (self._mountings - self._mountings[0]), axis=1).max() < 0.5)

    def predict(self, motion: Preintegration) -> InertialPrediction:
        state, covariance = self._propagated(motion)
        speed_variance = np.linalg.eigvalsh(self._with_gains(state, covariance, _VELOCITY))[-1]
        return InertialPrediction(
            state[_POSITION] @ self._mix, self._with_gains(state, covariance, _POSITION), float(np.sqrt(speed_variance))
        )

    def update(self, motion: Preintegration, translation: np.ndarray, noise: np.ndarray, measured: np.ndarray) -> None:
        """Take the step that odometry made, with its covariance. Only along the rows of `measured` was it measured."""
        self._state, self._covariance = self._propagated(motion)
        self._state[_POSITION, 0] -= translation
        jitter = noise / 2 + _MIN_JITTER**2 * np.eye(3)  # a step lies between two poses
        self._covariance[_POSITION, _POSITION] += jitter / 4  # and some of its error stays in the local map
        if len(measured) and not self._measure(measured, jitter, motion.seconds):
            measured = measured[:0]
        self._restart_position(np.eye(3) - measured.T @ measured)

    def skip(self) -> None:
        """Take a step for which there are no readings."""
        self._covariance[_VELOCITY, _VELOCITY] += _UNKNOWN_SPEED**2 * np.eye(3)
        self._restart_position(np.eye(3))

    def _propagated(self, motion: Preintegration) -> tuple[np.ndarray, np.ndarray]:
        seconds = motion.seconds
        F = np.eye(_STATES)
        F[_POSITION, _VELOCITY] = F[_VELOCITY, _GRAVITY] = seconds * np.eye(3)
        F[_POSITION, _GRAVITY] = seconds**2 / 2 * np.eye(3)
        F[_POSITION, _BIAS] = motion.position_by_bias
        F[_POSITION, _LEVER_ARM] = motion.position_by_lever_arm
        F[_VELOCITY, _BIAS] = motion.velocity_by_bias
        state = F @ self._state
        state[_POSITION, 1:] += motion.position_by_gains
        state[_VELOCITY, 1:] += motion.velocity_by_gains

        distance = float(np.linalg.norm(state[_POSITION] @ self._mix))
        density = motion.noise_density**2 + _MIN_NOISE_DENSITY**2
        noise = np.diag([0, 0, _GRAVITY_WALK**2 * distance, _BIAS_WALK**2 * seconds, 0])
        noise[:2, :2] = density * np.array([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]])
        return state, F @ self._covariance @ F.T + np.kron(noise, np.eye(3))

    def _with_gains(self, state: np.ndarray, covariance: np.ndarray, part: slice) -> np.ndarray:
        """A part's covariance, with what the gains' uncertainty adds."""
        by_gains = state[part, 1:]
        return max(self._misfit, 1) * covariance[part, part] + by_gains @ self._gain_covariance @ by_gains.T

    def _measure(self, directions: np.ndarray, jitter: np.ndarray, seconds: float) -> bool:
        """False for a lone outlier, as when a pose catches up with the map. Several in a row are the filter's fault."""
        innovations = -directions @ self._state[_POSITION]
        HP = directions @ self._covariance[_POSITION]
        information = np.linalg.inv(directions @ (self._covariance[_POSITION, _POSITION] + jitter) @ directions.T)
        evidence = innovations.T @ information @ innovations
        square = float(self._mix @ evidence @ self._mix)
        gate = _GATE * max(self._misfit, 1)
        is_lone_outlier = square > gate and not self._last_was_outlier
        self._last_was_outlier = square > gate
        if is_lone_outlier:
            return False
        gain = HP.T @ information
        self._state += gain @ innovations
        covariance = self._covariance - gain @ HP
        self._covariance = (covariance + covariance.T) / 2
        self._misfit += (min(square, gate) / len(directions) - self._misfit) / _MISFIT_STEPS
        self._evidence = np.exp(-seconds / _MEMORY) * self._evidence + evidence
        self._choose_gains()
        return True

    def _choose_gains(self) -> None:
        """Each mounting is given the gains near it that fit best, and the mountings are ranked by their χ²."""
        evidence = self._evidence / max(self._misfit, 1)
        mixes = np.column_stack([np.ones(len(SIGNED_AXES)), SIGNED_AXES.reshape(-1, 9)])
        self._gain_covariance = np.linalg.inv(evidence[1:, 1:] + np.eye(9) / _GAIN_SIGMA**2)
        gradients = mixes @ evidence[:, 1:]
        changes = -gradients @ self._gain_covariance
        costs = (mixes @ evidence * mixes).sum(axis=1) + (changes * gradients).sum(axis=1)
        costs[0] -= _DECISIVE / 2  # the axes as they were given stand until there is a reason to doubt them
        order = np.argsort(costs)
        self._mountings = SIGNED_AXES[order[costs[order] < costs.min() + _DECISIVE]]
        self._mix = mixes[order[0]] + np.append(0, changes[order[0]])

    def _restart_position(self, unmeasured: np.ndarray) -> None:
        """Along these directions the local map goes on from the pose that was given, be it right or wrong."""
        F = np.eye(_STATES)
        F[_POSITION, _POSITION] -= unmeasured
        self._state = F @ self._state
        self._covariance = F @ self._covariance @ F.T
        self._covariance[_POSITION, _POSITION] += _FIRST_SIGMAS[0] ** 2 * unmeasured
