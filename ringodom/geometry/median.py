"""A median for the code that the first scans run. The first call of np.median imports numpy.ma, which is slow."""

import numpy as np


def median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, which must not be empty. The values must not be NaN."""
    lower, upper = (len(values) - 1) // 2, len(values) // 2
    ordered = np.partition(values, upper, axis=0)
    return (ordered[: lower + 1].max(axis=0) + ordered[upper]) / 2
