"""Knowledge from outside the scans, in the solver's terms."""

from dataclasses import dataclass

import numpy as np

from ringodom.geometry.se3 import difference

from .rows import NORMAL, RIGID, ROW_WIDTH, SOURCE, TARGET, WEIGHT, fill_residuals, jacobian, normal_equations


@dataclass(frozen=True)
class PosePrior:
    """An expected pose. An infinite standard deviation leaves that part free."""

    T_target_source: np.ndarray
    metres: float
    radians: float

    def linearise(self, T_target_source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        information = np.repeat([self.metres**-2, self.radians**-2], 3)
        return np.diag(information), information * difference(self.T_target_source, T_target_source)


class PointPrior:
    """A source point that should land on a Gaussian: three point-to-plane rows along its axes (Babin, chapter 4).

    With the source's origin it is a GNSS fix; with a point below or ahead of it, gravity or heading.
    """

    def __init__(self, source: np.ndarray, target: np.ndarray, covariance: np.ndarray) -> None:
        variances, axes = np.linalg.eigh(covariance)
        self._rows = np.zeros((3, ROW_WIDTH))
        self._rows[:, SOURCE:TARGET], self._rows[:, TARGET:NORMAL] = source, target
        self._rows[:, NORMAL:WEIGHT], self._rows[:, WEIGHT] = axes.T, 1 / np.maximum(variances, 1e-10)

    def linearise(self, T_target_source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals = np.empty(3)
        fill_residuals(self._rows, T_target_source, residuals)
        return normal_equations(jacobian(self._rows, T_target_source, RIGID), residuals, self._rows[:, WEIGHT].copy())


class DirectionPrior(PointPrior):
    """The same for a direction, which the translation does not move: gravity or heading, with or without GNSS."""

    def __init__(self, source: np.ndarray, target: np.ndarray, radians: float) -> None:
        super().__init__(source, target, radians**2 * np.eye(3))

    def linearise(self, T_target_source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turn_only = T_target_source.copy()
        turn_only[:3, 3] = 0
        H, g = super().linearise(turn_only)
        H[:3], H[:, :3], g[:3] = 0, 0, 0
        return H, g
