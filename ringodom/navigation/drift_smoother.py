"""A fixed-interval Kalman smoother for the errors of a whole path, under several hypotheses on their size.

The path is given by nodes in east, north and up. The passes are those of Durbin and Koopman's fast state smoother: it
has the result of Rauch, Tung and Striebel's, and stores no covariances. The hypotheses' results are averaged by their
likelihood. Arrays have the hypothesis as their first axis.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ringodom.geometry.se3 import cross_matrix

from .drift_hypotheses import (
    ATTITUDE_WALK,
    AXIS_VARIANCES,
    DELAY_SIGMA,
    LEVER_ARM_SIGMA,
    POSITION_WALK,
    SMOOTHER_DRIFTS,
    SMOOTHER_RECEIVERS,
    Drift,
    steady_distances,
    steady_variances,
)

# The error state. Rotations are small turns about east, north and up.
_POSE, _POSITION, _ATTITUDE = slice(0, 6), slice(0, 3), slice(3, 6)
_WANDER = slice(6, 9)  # the slowly varying part of the fixes' error, in sigmas
_SCALE, _SLANT, _CURL = slice(9, 10), slice(10, 13), slice(13, 16)  # odometry's steps: too short, askew, bent
_DELAY, _LEVER_ARM = slice(16, 17), slice(17, 20)  # of the fixes' stamps, and beyond the stated lever arm
_STEADY_ERRORS = slice(9, 16)
_STATES = 20
_FIRST_POSE_SIGMAS = np.repeat([100.0, 0.4], 3)
_LASTING_DISTANCE = 1000.0  # metres


@dataclass(frozen=True)
class Link:
    """Odometry from one node to the next."""

    seconds: float
    distance: float  # metres along the path
    R_earth_sensor: np.ndarray  # at its start
    step: np.ndarray  # the translation, in the sensor's frame there
    misfit: np.ndarray  # the six-vector from the next node to where odometry puts it, along the earth's axes
    doubt: np.ndarray  # 6 × 6 along those axes: the covariance that it has beyond ordinary drift


@dataclass(frozen=True)
class Measurement:
    """The mean of the fixes around a node. Vectors are in east, north and up."""

    residual: np.ndarray  # from the antenna on the path to the fix
    sigma: float  # as stated
    noise: float  # the standard deviation of the part of its error that other nodes do not share
    arm: np.ndarray  # from the node to that antenna
    velocity: np.ndarray
    R_earth_sensor: np.ndarray


class DriftSmoother:
    def __init__(self, sigma: float) -> None:
        """`sigma` is what the receiver usually states."""
        hypotheses = product((drift for drift, max_sigma in SMOOTHER_DRIFTS if sigma <= max_sigma), SMOOTHER_RECEIVERS)
        drifts, receivers = (np.array(part, float) for part in zip(*hypotheses, strict=True))
        self._drift = Drift(*drifts.T)
        self._wander_seconds = receivers[:, 1:]
        self._steady_distances = steady_distances(self._drift)
        self._walk_variances = np.zeros((len(drifts), _STATES))  # added in each metre
        self._walk_variances[:, _POSITION] = (self._drift.noise[:, None] * POSITION_WALK) ** 2
        self._walk_variances[:, _ATTITUDE] = (self._drift.attitude[:, None] * ATTITUDE_WALK) ** 2
        self._first_variances = np.zeros((len(drifts), _STATES))
        self._first_variances[:, _POSE] = _FIRST_POSE_SIGMAS**2
        self._first_variances[:, _WANDER] = receivers[:, :1] ** 2 * AXIS_VARIANCES
        self._first_variances[:, _STEADY_ERRORS] = steady_variances(self._drift)
        self._first_variances[:, _DELAY] = (self._drift.steady[:, None] * DELAY_SIGMA) ** 2
        self._first_variances[:, _LEVER_ARM] = (self._drift.steady[:, None] * LEVER_ARM_SIGMA) ** 2

    def errors(self, links: list[Link], measurements: list[Measurement | None]) -> np.ndarray:
        """(nodes, 6): the shift and the turn that take each node to its best estimate."""
        kept_wander = _kept_over_changes_of_sigma(measurements)
        transitions = list(zip(links, kept_wander, strict=True))
        updates, scores = self._filter(transitions, measurements)
        adjoints = self._go_back(transitions, updates)
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()

        state = self._first_variances * adjoints[0]
        errors = [weights @ state[:, _POSE]]
        for (link, kept), adjoint in zip(transitions, adjoints[1:], strict=True):
            F, Q = self._transition(link, kept)
            state = _times(F, state) + _times(Q, adjoint)
            state[:, _POSE] += link.misfit
            errors.append(weights @ state[:, _POSE])
        return np.array(errors)

    def _filter(
        self, transitions: list[tuple[Link, float]], measurements: list[Measurement | None]
    ) -> tuple[list[tuple[np.ndarray, np.ndarray, np.ndarray] | None], np.ndarray]:
        """Each node's Jacobian, gain and weighted innovation; and each hypothesis's log-likelihood."""
        state = np.zeros_like(self._first_variances)
        P = self._first_variances[:, :, None] * np.eye(_STATES)
        scores = -self._drift.cost
        updates: list[tuple[np.ndarray, np.ndarray, np.ndarray] | None] = []
        for node, measurement in enumerate(measurements):
            if node:
                link, kept = transitions[node - 1]
                F, Q = self._transition(link, kept)
                state = _times(F, state)
                state[:, _POSE] += link.misfit
                P = F @ P @ F.swapaxes(1, 2) + Q
            if measurement is None:
                updates.append(None)
                continue
            H = _jacobian(measurement)
            innovations = measurement.residual - state @ H.T
            S = H @ P @ H.T + np.diag(measurement.noise**2 * AXIS_VARIANCES)
            information = np.linalg.inv(S)
            gains = P @ H.T @ information
            weighted = _times(information, innovations)
            scores = scores - ((innovations * weighted).sum(axis=1) + np.linalg.slogdet(S)[1]) / 2
            state = state + _times(gains, innovations)
            P = P - gains @ (H @ P)
            P = (P + P.swapaxes(1, 2)) / 2
            updates.append((H, gains, weighted))
        return updates, scores

    def _go_back(
        self, transitions: list[tuple[Link, float]], updates: list[tuple[np.ndarray, np.ndarray, np.ndarray] | None]
    ) -> list[np.ndarray]:
        """For each node, the gradient of the log-likelihood of its own and all later fixes by its state."""
        adjoint = np.zeros_like(self._first_variances)
        adjoints = []
        for node, update in reversed(list(enumerate(updates))):
            if update:
                H, gains, weighted = update
                adjoint = adjoint + (weighted - _times(gains.swapaxes(1, 2), adjoint)) @ H
            adjoints.append(adjoint)
            if node:
                adjoint = _times(self._transition(*transitions[node - 1])[0].swapaxes(1, 2), adjoint)
        return adjoints[::-1]

    def _transition(self, link: Link, kept_wander: float) -> tuple[np.ndarray, np.ndarray]:
        """The state's Jacobian, and the covariance that is added."""
        kept = np.ones_like(self._first_variances)
        kept[:, _WANDER] = kept_wander * np.exp(-link.seconds / self._wander_seconds)
        kept[:, _STEADY_ERRORS] = np.exp(-link.distance / self._steady_distances)
        R = link.R_earth_sensor
        F = kept[:, :, None] * np.eye(_STATES)
        F[:, _POSITION, _ATTITUDE] = -cross_matrix(R @ link.step)
        F[:, _POSITION, _SCALE] = (R @ link.step)[:, None]
        F[:, _POSITION, _SLANT] = -R @ cross_matrix(link.step)
        # A slant about the vertical that never changes only turns the whole path, so no fix can show it.
        F[self._drift.steady_distance >= _LASTING_DISTANCE, _POSITION, _SLANT] @= np.eye(3) - np.outer(R[2], R[2])
        F[:, _ATTITUDE, _CURL] = R * link.distance
        variances = self._first_variances * (1 - kept**2) + self._walk_variances * link.distance
        Q = variances[:, :, None] * np.eye(_STATES)
        Q[:, _POSE, _POSE] += link.doubt
        return F, Q


def _jacobian(measurement: Measurement) -> np.ndarray:
    H = np.zeros((3, _STATES))
    H[:, _POSITION] = np.eye(3)
    H[:, _ATTITUDE] = -cross_matrix(measurement.arm)
    H[:, _WANDER] = measurement.sigma * np.eye(3)
    H[:, _DELAY] = -measurement.velocity[:, None]
    H[:, _LEVER_ARM] = measurement.R_earth_sensor
    return H


def _kept_over_changes_of_sigma(measurements: list[Measurement | None]) -> list[float]:
    """For each link. A receiver that changes its mode, as from RTK to standalone, also changes its error at once."""
    nodes = np.array([node for node, measurement in enumerate(measurements) if measurement], int)
    sigmas = [measurement.sigma for measurement in measurements if measurement]
    kept = np.ones(len(measurements))
    kept[nodes[1:]] = np.exp(-np.abs(np.diff(np.log(sigmas))))
    return kept[1:].tolist()


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]
