"""The spectral decomposition filter (Labussière, Laconte and Pomerleau 2020): thin by tensor voting, then label."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import erf

from ringodom.kernels import kernel

SURFACE, CURVE, JUNCTION = 0, 1, 2
_SURVIVAL = {JUNCTION: 0.2, CURVE: 0.5, SURFACE: 0.5}
_ROUNDS = 30


def mean_votes(radius: float, sigma: float) -> tuple[float, float, float]:
    """ξ1, ξ2 and ξ3: the mean weight of neighbours spread evenly over a segment, a disc and a ball."""
    gauss = np.sqrt(np.pi * sigma) * erf(radius / np.sqrt(sigma))  # the weight's integral along a diameter
    at_rim = np.exp(-(radius**2) / sigma)
    return (
        gauss / (2 * radius),
        sigma / radius**2 * (1 - at_rim),
        3 * sigma / (4 * radius**3) * (gauss - 2 * radius * at_rim),
    )


@dataclass
class Spdf:
    """Thins until about `neighbours` points lie within `radius`. `labels` then holds each kept point's structure.

    Points less salient than `outliers` of the most salient of their kind are dropped.
    """

    radius: float
    neighbours: int = 20
    sigma: float = 0.2
    outliers: float = 0.0
    seed: int = 0
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint8))

    def select(self, points: np.ndarray, known: int = 0) -> np.ndarray:
        kept = np.arange(len(points))
        rng = np.random.default_rng(self.seed)
        if len(points) <= self.neighbours:
            self.labels = np.full(len(points), JUNCTION, np.uint8)
            return kept
        line, disc, ball = mean_votes(self.radius, self.sigma)
        expected = {
            JUNCTION: [5 * ball / 6] * 3,
            CURVE: [line / 2, line, line],
            SURFACE: [0.75 * disc, 0.75 * disc, disc],
        }
        for _ in range(_ROUNDS):
            values = np.linalg.eigvalsh(self._vote(points[kept])[0])
            chance = np.ones(len(kept))
            for kind in (SURFACE, CURVE, JUNCTION):  # one test a round, the strictest: several at once overshoot
                chance[(values >= expected[kind]).all(axis=1)] = _SURVIVAL[kind]
            survivors = kept[rng.random(len(kept)) < chance]
            if len(kept) - len(survivors) < max(5, len(kept) // 200) or len(survivors) <= self.neighbours:
                break
            kept = survivors
        saliencies = self._saliencies(points[kept])
        labels = saliencies.argmax(axis=1)
        confidence = saliencies.max(axis=1)
        strongest = np.array([confidence[labels == kind].max(initial=0) for kind in range(3)])
        salient = confidence >= self.outliers * strongest[labels]
        self.labels = labels[salient].astype(np.uint8)
        return kept[salient]

    def _vote(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        neighbours = cKDTree(points).query(points, self.neighbours + 1)[1]
        return _votes(points, neighbours, np.zeros((0, 3, 3)), self.sigma), neighbours

    def _saliencies(self, points: np.ndarray) -> np.ndarray:
        """Vote again without the isotropic part, which would always win."""
        tensors, neighbours = self._vote(points)
        tensors -= np.linalg.eigvalsh(tensors)[:, :1, None] * np.eye(3)
        votes = _votes(points, neighbours, tensors, self.sigma)
        least, middle, most = np.linalg.eigvalsh((votes + votes.transpose(0, 2, 1)) / 2).T
        return np.maximum(np.column_stack([most - middle, middle - least, least]), 0)


@kernel
def _votes(points: np.ndarray, neighbours: np.ndarray, tensors: np.ndarray, sigma: float) -> np.ndarray:
    """Σ c · R · K · (I − ½ r rᵀ) · Rᵀ / k with R = I − 2 r rᵀ, multiplied out. No tensors means K = I."""
    votes = np.zeros((len(points), 3, 3))
    r = np.empty(3)  # from the voter to the point
    u = np.empty(3)  # K · r
    for i in range(len(points)):
        for j in neighbours[i]:
            squared = 0.0
            for a in range(3):
                r[a] = points[i, a] - points[j, a]
                squared += r[a] * r[a]
            if squared == 0:
                continue
            weight = np.exp(-squared / sigma) / (neighbours.shape[1] - 1)
            along = 0.0
            for a in range(3):
                u[a] = (
                    tensors[j, a, 0] * r[0] + tensors[j, a, 1] * r[1] + tensors[j, a, 2] * r[2]
                    if len(tensors)
                    else r[a]
                )
                along += u[a] * r[a] / squared
            for a in range(3):
                for b in range(3):
                    own = tensors[j, a, b] if len(tensors) else 1.0 * (a == b)
                    votes[i, a, b] += weight * (
                        own + (3 * along * r[a] * r[b] - 2 * r[a] * u[b] - 1.5 * u[a] * r[b]) / squared
                    )
    return votes
