"""Knowledge from outside the scans, in the solver's terms."""

from dataclasses import dataclass

import numpy as np

from ringodom.geometry.se3 import difference

from .correspondences import Correspondences


@dataclass(frozen=True)
class PosePrior:
    """An expected pose. An infinite standard deviation leaves that part free."""

    T_target_source: np.ndarray
    translation_sigma: float
    rotation_sigma: float

    def linearise(self, T_target_source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        information = np.array([self.translation_sigma**-2] * 3 + [self.rotation_sigma**-2] * 3)
        return np.diag(information), information * difference(self.T_target_source, T_target_source)


class PointPrior:
    """A source point that should land on a Gaussian, such as a GNSS antenna on its fix.

    It is three point-to-plane residuals, along the Gaussian's axes (Babin 2019, chapter 4).
    """

    def __init__(self, source: np.ndarray, target: np.ndarray, covariance: np.ndarray) -> None:
        variances, axes = np.linalg.eigh(covariance)
        self._pairs = Correspondences(
            source_index=np.zeros(3, np.int64),
            source=np.tile(source, (3, 1)).astype(float),
            target=np.tile(target, (3, 1)).astype(float),
            normals=axes.T.copy(),
            weights=1 / np.maximum(variances, 1e-10),
        )

    def linearise(self, T_target_source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = self._pairs
        J = pairs.jacobian(T_target_source).astype(float)  # three rows leave no room for rounding errors in the Hessian
        return J * pairs.weights @ J.T, J * pairs.weights @ pairs.residuals(T_target_source)


class DirectionPrior(PointPrior):
    """The same for a direction, such as gravity or north, which the translation does not move."""

    def __init__(self, source: np.ndarray, target: np.ndarray, sigma: float) -> None:
        super().__init__(source, target, sigma**2 * np.eye(3))

    def linearise(self, T_target_source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rotation_only = T_target_source.copy()
        rotation_only[:3, 3] = 0
        hessian, gradient = super().linearise(rotation_only)
        hessian[:3] = 0
        hessian[:, :3] = 0
        gradient[:3] = 0
        return hessian, gradient
