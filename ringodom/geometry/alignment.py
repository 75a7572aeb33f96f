"""Least-squares alignment of matched points (Umeyama 1991)."""

from dataclasses import dataclass

import numpy as np

from .se3 import pose


@dataclass(frozen=True)
class Alignment:
    """target ≈ T_target_source · (scale · source)."""

    T_target_source: np.ndarray
    scale: float
    unique: bool  # False when the points lie on a line or in one place, so that other rotations fit as well


def best_rotation(correlation: np.ndarray) -> np.ndarray:
    """The rotation R that maximises trace(Rᵀ · Σ target · sourceᵀ); never a reflection."""
    U, _, Vt = np.linalg.svd(correlation)
    return U @ np.diag([1.0, 1.0, np.sign(np.linalg.det(U @ Vt))]) @ Vt


def align(source: np.ndarray, target: np.ndarray, weights: np.ndarray | None = None, scaled: bool = False) -> Alignment:
    share = np.full(len(source), 1 / len(source)) if weights is None else weights / weights.sum()
    source_mean, target_mean = share @ source, share @ target
    centred = source - source_mean
    correlation = ((target - target_mean) * share[:, None]).T @ centred
    spread = np.linalg.svd(correlation, compute_uv=False)
    moving = spread[0] > 1e-12
    R = best_rotation(correlation) if moving else np.eye(3)
    scale = float(np.trace(R.T @ correlation) / (share @ (centred**2).sum(axis=1))) if scaled and moving else 1.0
    unique = bool(moving and spread[1] > 1e-6 * spread[0])
    return Alignment(pose(R, target_mean - scale * R @ source_mean), scale, unique)
