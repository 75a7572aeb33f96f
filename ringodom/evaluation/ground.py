"""Scores of ground segmentation, pooled over points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ringodom.io.labels import GROUND_CLASSES, IGNORED_CLASSES

NEAR = 60.0  # metres, the thesis's limit
RANGES = ("within_60m", "all_ranges")
_BINS = 2000
_LOGIT_REACH = 16.0


class GroundScores:
    """Keeps histograms of the log-odds, so memory does not depend on the number of scans."""

    def __init__(self, threshold: float = 0.5) -> None:
        self._threshold = threshold
        self._histograms = {name: np.zeros((2, _BINS), np.int64) for name in RANGES}
        self._confusions = {name: np.zeros((2, 2), np.int64) for name in RANGES}
        self.scans = 0

    def add(self, probabilities: np.ndarray, labels: np.ndarray, points: np.ndarray) -> None:
        """`labels` are 1, 0, or negative for a point that is not scored. A mask serves as probabilities."""
        clipped = np.clip(probabilities.astype(float), 1e-9, 1 - 1e-9)
        bins = np.clip((np.log(clipped / (1 - clipped)) / _LOGIT_REACH + 1) * _BINS / 2, 0, _BINS - 1).astype(int)
        said = probabilities > self._threshold
        truth = labels.astype(int)
        with np.errstate(invalid="ignore", over="ignore"):
            near = np.hypot(points[:, 0], points[:, 1]) <= NEAR
        for name, scored in zip(RANGES, (near & (truth >= 0), truth >= 0), strict=True):
            self._histograms[name] += np.bincount((truth * _BINS + bins)[scored], minlength=2 * _BINS).reshape(2, -1)
            self._confusions[name] += np.bincount((truth * 2 + said)[scored], minlength=4).reshape(2, 2)
        self.scans += 1

    def curve(self, ranges: str) -> tuple[np.ndarray, np.ndarray]:
        """Recall and precision as the threshold falls."""
        false, true = self._histograms[ranges][:, ::-1].cumsum(axis=1)
        used = self._histograms[ranges].sum(axis=0)[::-1] > 0
        return true[used] / max(true[-1], 1), true[used] / (true + false)[used]

    def summary(self) -> dict[str, Any]:
        return {"scans": self.scans} | {ranges: self._scores(ranges) for ranges in RANGES}

    def _scores(self, ranges: str) -> dict[str, Any]:
        (rest, invented), (missed, found) = self._confusions[ranges].tolist()
        recall, precision = self.curve(ranges)
        return {
            "points": rest + invented + missed + found,
            "precision": _ratio(found, found + invented),
            "recall": _ratio(found, found + missed),
            "f1": _ratio(2 * found, 2 * found + invented + missed),
            "iou": _ratio(found, found + invented + missed),
            "average_precision": float(np.diff(recall, prepend=0) @ precision) if found + missed else None,
            "best_f": float((2 * recall * precision / np.maximum(recall + precision, 1e-12)).max())
            if found + missed
            else None,
        }


def protocol(
    ground: Sequence[int] = GROUND_CLASSES, ignored: Sequence[int] = IGNORED_CLASSES, threshold: float = 0.5
) -> str:
    return (
        f"Pooled over points, at a threshold of {threshold:g}. In .label files, ground is classes "
        f"{', '.join(map(str, ground))}; classes {', '.join(map(str, ignored)) or 'none'} are not scored. "
        f"In .ann files, points past the last line are not scored. The {NEAR:.0f} m are horizontal."
    )


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
