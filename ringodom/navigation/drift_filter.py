"""Kalman filters that estimate odometry's drift from GNSS fixes, and the tie between its world and the earth.

Nobody knows beforehand how much odometry drifts on a robot, or how fast a receiver's error wanders. So a bank of
error-state filters runs side by side, one for each hypothesis, and the fixes' likelihood weighs them (multiple-model
adaptive estimation). Arrays have the hypothesis as their first axis.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ringodom.geometry.se3 import cross_matrix, pose, renormalised, rotation_of
from ringodom.lazy import Rotation

from .drift_hypotheses import (
    ATTITUDE_WALK,
    AXIS_VARIANCES,
    DELAY_SIGMA,
    DRIFTS,
    LEVER_ARM_SIGMA,
    POSITION_WALK,
    RECEIVERS,
    SHORT_DRIFT,
    Drift,
    steady_distances,
    steady_variances,
)

# The error state. Rotations are small turns about the world's axes.
_POSE, _POSITION, _ATTITUDE = slice(0, 6), slice(0, 3), slice(3, 6)
_TIE, _TIE_POSITION, _TIE_ROTATION = slice(6, 12), slice(6, 9), slice(9, 12)
_WANDER = slice(12, 15)  # the slowly varying part of the fixes' error, in east, north and up
_SCALE, _SLANT, _CURL = slice(15, 16), slice(16, 19), slice(19, 22)  # odometry's steps: too short, askew, bent
_DELAY, _LEVER_ARM = slice(22, 23), slice(23, 26)  # of the fixes' stamps, and beyond the stated lever arm
_JUMP = slice(26, 29)  # by which the fixes are off for a while, as from multipath
_STEADY_ERRORS = slice(15, 22)
_STATES = 29

_ROLLS = np.radians([0, 90, 180, 270])  # a straight track does not show which way is up
_ROTATION_SIGMA = 0.4  # radians, of a tie that was just aligned to fixes
_RELOCATED_ATTITUDE_SIGMA = 0.1
_SETTLED_ROTATION_SIGMA = 0.03  # at which the other rolls are dropped
_POSITION_SIGMAS = 10.0
_LAG_SIGMAS = 3.0  # a published pose that is known to be this far off counts half for the world's frame
_FIT_WEIGHTS = np.repeat([1.0, 50.0**2], 3)  # an attitude counts by how far it moves a point at 50 m

# Log-likelihoods.
_ROLL_COST = 3.0
_MAX_DEFICIT = 40.0  # no hypothesis falls farther behind, so that it can catch up when things change

_GATE = 21.0  # χ² of three degrees of freedom, which one good fix in 10,000 exceeds
_RETURN_GATE = 11.0  # within which a jump is taken to be over


@dataclass(frozen=True)
class Fix:
    """A fix, as seen from the pose that follows it."""

    position: np.ndarray  # east, north and up
    sigma: float  # as stated
    noise: float  # the standard deviation of the part of its error that is new with each fix
    antenna: np.ndarray  # where odometry had the antenna at the fix's time, in the sensor's present frame
    velocity: np.ndarray  # in that frame too


class DriftFilter:
    def __init__(self, T_world_sensor: np.ndarray, R_world_earth: np.ndarray, track: np.ndarray, fix: Fix) -> None:
        """The world is tied to the earth at this fix. `track` is the direction, in the world, that gave the heading."""
        hypotheses = list(product(_ROLLS, DRIFTS, RECEIVERS))
        count = len(hypotheses)
        self._rolls, self._drifts, self._receivers = (np.array(part, float) for part in zip(*hypotheses, strict=True))
        self._scores = -self._drift.cost - _ROLL_COST * (self._rolls > 0)
        self._poses = np.tile(T_world_sensor, (count, 1, 1))
        self._origin = fix.position
        about_track = np.array([rotation_of(track / np.linalg.norm(track) * roll) for roll in self._rolls])
        self._ties = pose(about_track @ R_world_earth, self._antennas(fix.antenna)[0])  # T_world_origin
        self._state = np.zeros((count, _STATES))  # its pose and tie are folded into the matrices after each fix
        self._in_jump = np.zeros(count, bool)
        self._sigma = fix.sigma
        self._start = T_world_sensor[:3, 3].copy()
        self._fit_hessian = np.diag(_FIT_WEIGHTS)  # of the fit of the world's frame; the first pose counts as a metre

        variances = np.zeros((count, _STATES))
        variances[:, _TIE_POSITION] = (_POSITION_SIGMAS * fix.sigma) ** 2
        variances[:, _TIE_ROTATION] = _ROTATION_SIGMA**2
        variances[:, _WANDER] = self._wander_variances()
        variances[:, _STEADY_ERRORS] = steady_variances(self._drift)
        variances[:, _DELAY] = (self._drift.steady[:, None] * DELAY_SIGMA) ** 2
        variances[:, _LEVER_ARM] = (self._drift.steady[:, None] * LEVER_ARM_SIGMA) ** 2
        self._covariances = variances[:, :, None] * np.eye(_STATES)

    @property
    def T_world_sensor(self) -> np.ndarray:
        """The weighted mean of the hypotheses, whose poses differ by small angles."""
        return renormalised(np.tensordot(self._weights, self._poses, 1))

    @property
    def T_world_earth(self) -> np.ndarray:
        return self._ties[self._scores.argmax()] @ pose(translation=-self._origin)

    @property
    def in_jump(self) -> bool:
        return bool(self._in_jump[self._scores.argmax()])

    @property
    def drift(self) -> np.ndarray:
        """The metres and the radians by which odometry is believed to err in a metre."""
        drift = self._drift
        return SHORT_DRIFT * (np.array([np.sqrt(drift.noise * drift.steady), drift.attitude]) @ self._weights)

    def move(self, motion: np.ndarray, seconds: float) -> np.ndarray:
        """Take a step of odometry. Returns it without the steady errors that were learnt."""
        step = motion[:3, 3]
        distance = float(np.linalg.norm(step))
        state = self._state
        motions = pose(
            motion[:3, :3] @ _rotations(state[:, _CURL] * distance),
            step * (1 + state[:, _SCALE]) - state[:, _SLANT] @ cross_matrix(step).T,
        )
        R = self._poses[:, :3, :3]
        kept = np.exp(-seconds / self._receivers[:, 1:])
        steady = np.exp(-distance / steady_distances(self._drift))
        F = np.tile(np.eye(_STATES), (len(R), 1, 1))
        F[:, _POSITION, _ATTITUDE] = -cross_matrix(R @ step)
        F[:, _POSITION, _SCALE] = (R @ step)[:, :, None]
        F[:, _POSITION, _SLANT] = -R @ cross_matrix(step)
        F[:, _ATTITUDE, _CURL] = R * distance
        F[:, _WANDER, _WANDER] *= kept[:, :, None]
        F[:, _STEADY_ERRORS, _STEADY_ERRORS] *= steady[:, :, None]
        noise = np.zeros_like(state)
        noise[:, _POSITION] = (self._drift.noise[:, None] * POSITION_WALK) ** 2 * distance
        noise[:, _ATTITUDE] = (self._drift.attitude[:, None] * ATTITUDE_WALK) ** 2 * distance
        noise[:, _WANDER] = self._wander_variances() * (1 - kept**2)
        noise[:, _STEADY_ERRORS] = steady_variances(self._drift) * (1 - steady**2)

        self._poses = self._poses @ motions
        state[:, _WANDER] *= kept
        state[:, _STEADY_ERRORS] *= steady
        self._covariances = F @ self._covariances @ F.transpose(0, 2, 1) + noise[:, :, None] * np.eye(_STATES)
        return renormalised(np.tensordot(self._weights, motions, 1))

    def settle(self, T_world_published: np.ndarray, distance: float) -> None:
        """Take the pose that was published for the last `distance` metres, which cannot be changed any more.

        The world is the frame in which the published path fits the true one best, by least squares. Each new pose
        moves that frame a little, and so refines the tie. Were it the first scan's frame, every later insight into the
        first few metres would swing the present pose about, on a lever as long as the path.
        """
        position = T_world_published[:3, 3]
        at_pose = _rigid_motion_at(position - self._start)
        lag = np.linalg.norm(self.T_world_sensor[:3, 3] - position) / (_LAG_SIGMAS * self._sigma)
        weighted = at_pose.T * _FIT_WEIGHTS * distance / (1 + lag**2)
        self._fit_hessian += weighted @ at_pose
        gain = np.linalg.solve(self._fit_hessian, weighted)
        turns = Rotation.from_matrix(self._poses[:, :3, :3] @ T_world_published[:3, :3].T).as_rotvec()
        shifts = np.hstack([self._poses[:, :3, 3] - position, turns]) @ gain.T
        R = _rotations(-shifts[:, 3:])
        T_new_old = pose(R, self._start - shifts[:, :3] - R @ self._start)
        self._poses = T_new_old @ self._poses
        self._ties = T_new_old @ self._ties
        F = np.eye(_STATES)
        F[_POSE, _POSE] -= at_pose @ gain
        F[_TIE, _POSE] = -_rigid_motion_at(self._ties[self._scores.argmax(), :3, 3] - self._start) @ gain
        self._covariances = F @ self._covariances @ F.T

    def expect(self, sigma: float) -> None:
        """A receiver that changes its mode, as from RTK to standalone, also changes its error at once."""
        before = self._wander_variances()
        ratio = sigma / self._sigma
        self._sigma = sigma
        if ratio > 1:
            self._covariances[:, _WANDER, _WANDER] += (self._wander_variances() - before)[:, :, None] * np.eye(3)
            return
        # The error shrinks with the sigma, and what was known of it holds less.
        kept = ratio**2
        self._state[:, _WANDER] *= kept
        self._covariances[:, _WANDER] *= kept
        self._covariances[:, :, _WANDER] *= kept
        self._covariances[:, _WANDER, _WANDER] += (self._wander_variances() * (1 - kept))[:, :, None] * np.eye(3)

    def widen(self, covariance: np.ndarray) -> None:
        """Add an uncertainty of the pose, 6 × 6 along the world's axes."""
        self._covariances[:, _POSE, _POSE] += covariance

    def relocate(self, T_earth_sensor: np.ndarray) -> None:
        """Forget the pose, and take this rough one. The tie stays."""
        self._poses[:] = self.T_world_earth @ T_earth_sensor
        self._state[:, _JUMP] = 0
        self._in_jump[:] = False
        for part in (_POSE, _JUMP):
            self._covariances[:, part] = 0
            self._covariances[:, :, part] = 0
        self.widen(np.diag(np.repeat([_POSITION_SIGMAS * self._sigma, _RELOCATED_ATTITUDE_SIGMA], 3) ** 2))

    def is_jump_within(self, doubt: np.ndarray) -> bool:
        """Whether an error of the position with this covariance can explain the present jump."""
        best = self._scores.argmax()
        jump = self._state[best, _JUMP]
        R_world_earth = self._ties[best, :3, :3]
        covariance = self._covariances[best, _JUMP, _JUMP] + R_world_earth.T @ doubt @ R_world_earth
        return bool(jump @ np.linalg.solve(covariance, jump) < _RETURN_GATE)

    def update(self, fix: Fix, weigh: bool) -> None:
        """With `weigh`, the fix also counts for and against the hypotheses.

        A fix outside the gate only sets the offset of those that follow, which go on showing how the robot moves.
        """
        residuals, H, S = self._innovations(fix)
        squares = _squares(residuals, S)
        if weigh:
            scores = self._scores - (np.minimum(squares, _GATE) + np.linalg.slogdet(S)[1]) / 2
            self._scores = np.maximum(scores - scores.max(), -_MAX_DEFICIT)
        jumped = squares > _GATE
        self._in_jump |= jumped
        unknown = (100 * jumped * (residuals**2).sum(axis=1))[:, None, None] * np.eye(3)
        self._covariances[:, _JUMP, _JUMP] += unknown
        self._correct(residuals, H, S + unknown)
        if self._in_jump.any():
            self._end_jumps_that_are_over()
        self._settle_roll()

    def adopt_jump(self) -> None:
        """The fixes are right where they jumped to, and the pose was wrong."""
        R_world_earth = self._ties[:, :3, :3]
        F = np.tile(np.eye(_STATES), (len(R_world_earth), 1, 1))
        F[:, _POSITION, _JUMP] = R_world_earth
        F[:, _JUMP] = 0
        self._poses[:, :3, 3] += _times(R_world_earth, self._state[:, _JUMP])
        self._state[:, _JUMP] = 0
        self._covariances = F @ self._covariances @ F.transpose(0, 2, 1)
        self._in_jump[:] = False

    def _end_jumps_that_are_over(self) -> None:
        """An offset that cannot be told from zero is measured to be zero."""
        S = self._covariances[:, _JUMP, _JUMP] + 1e-10 * np.eye(3)
        residuals = -self._state[:, _JUMP]
        over = self._in_jump & (_squares(residuals, S) < _RETURN_GATE)
        if over.any():
            self._correct(residuals, over[:, None, None] * np.eye(_STATES)[_JUMP], S)
            self._in_jump &= ~over

    def _correct(self, residuals: np.ndarray, H: np.ndarray, S: np.ndarray) -> None:
        HP = H @ self._covariances
        gains = (np.linalg.inv(S) @ HP).transpose(0, 2, 1)
        covariances = self._covariances - gains @ HP
        self._covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
        self._state += _times(gains, residuals)
        for matrices, position, rotation in (
            (self._poses, _POSITION, _ATTITUDE),
            (self._ties, _TIE_POSITION, _TIE_ROTATION),
        ):
            matrices[:, :3, 3] += self._state[:, position]
            matrices[:, :3, :3] = _rotations(self._state[:, rotation]) @ matrices[:, :3, :3]
            self._state[:, position] = self._state[:, rotation] = 0

    @property
    def _drift(self) -> Drift:
        """Each field holds the values of all hypotheses."""
        return Drift(*self._drifts.T)

    @property
    def _weights(self) -> np.ndarray:
        weights = np.exp(self._scores - self._scores.max())
        return weights / weights.sum()

    def _wander_variances(self) -> np.ndarray:
        return np.outer((self._receivers[:, 0] * self._sigma) ** 2, AXIS_VARIANCES)

    def _antennas(self, in_sensor: np.ndarray) -> np.ndarray:
        return self._poses[:, :3, 3] + self._poses[:, :3, :3] @ in_sensor

    def _innovations(self, fix: Fix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The residuals in the world, their Jacobians, and their covariances.

        The tie's Jacobian uses odometry's antenna and not the fix, so it holds however wrong the tie still is.
        """
        state = self._state
        R = self._poses[:, :3, :3]
        R_world_earth = self._ties[:, :3, :3]
        arms = _times(R, fix.antenna + state[:, _LEVER_ARM] - state[:, _DELAY] * fix.velocity)
        from_origin = self._poses[:, :3, 3] + arms - self._ties[:, :3, 3]
        corrected = fix.position - self._origin - state[:, _WANDER] - state[:, _JUMP]
        residuals = _times(R_world_earth, corrected) - from_origin
        H = np.zeros((len(R), 3, _STATES))
        H[:, :, _POSITION] = np.eye(3)
        H[:, :, _ATTITUDE] = -cross_matrix(arms)
        H[:, :, _TIE_POSITION] = -np.eye(3)
        H[:, :, _TIE_ROTATION] = cross_matrix(from_origin)
        H[:, :, _WANDER] = R_world_earth
        H[:, :, _DELAY] = -(R @ fix.velocity)[:, :, None]
        H[:, :, _LEVER_ARM] = R
        H[:, :, _JUMP] = R_world_earth
        noise = fix.noise**2 * (R_world_earth * AXIS_VARIANCES) @ R_world_earth.transpose(0, 2, 1)
        return residuals, H, H @ self._covariances @ H.transpose(0, 2, 1) + noise

    def _settle_roll(self) -> None:
        best = self._scores.argmax()
        kept = self._rolls == self._rolls[best]
        if kept.all() or np.trace(self._covariances[best, _TIE_ROTATION, _TIE_ROTATION]) > _SETTLED_ROTATION_SIGMA**2:
            return
        self._rolls = self._rolls[kept]
        self._drifts = self._drifts[kept]
        self._receivers = self._receivers[kept]
        self._scores = self._scores[kept]
        self._poses = self._poses[kept]
        self._ties = self._ties[kept]
        self._state = self._state[kept]
        self._in_jump = self._in_jump[kept]
        self._covariances = self._covariances[kept]


def _rigid_motion_at(point: np.ndarray) -> np.ndarray:
    """From a small rigid motion about the origin to the shift and the turn that it gives a pose at this point."""
    matrix = np.eye(6)
    matrix[:3, 3:] = -cross_matrix(point)
    return matrix


def _rotations(vectors: np.ndarray) -> np.ndarray:
    return Rotation.from_rotvec(vectors).as_matrix()


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _squares(residuals: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    return (residuals * np.linalg.solve(covariances, residuals[:, :, None])[:, :, 0]).sum(axis=1)
