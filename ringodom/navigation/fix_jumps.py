"""Finding the jumps in a whole log of fixes, from the steps that they make against odometry."""

from typing import NamedTuple

import numpy as np

from ringodom.lazy import median_filter

from .drift_hypotheses import AXIS_VARIANCES, MAX_JUMP_SECONDS, MIN_NOISE

_TREND_FIXES = 9  # their median step is odometry's drift, and no jump
_MIN_JUMP_SIGMAS = 3.0
_MIN_JUMP_STEPS = 4.0  # times the median step
_MEDIAN_STEP = 2.1  # between two fixes with white noise of one sigma
_OUTAGE_INTERVALS = 5.0


class Jumps(NamedTuple):
    """Each array has a row for each fix."""

    is_off: np.ndarray  # the fix lies in a jump that soon ends
    lasting: np.ndarray  # (N, 3): the step to this fix, if the fixes stay there; zero otherwise
    noise: float  # the part of the error that is new with each fix, in sigmas


def find_jumps(times: np.ndarray, residuals: np.ndarray, sigmas: np.ndarray, is_doubted: np.ndarray) -> Jumps:
    """`residuals` are the fixes less odometry's antenna, in east, north and up.

    `is_doubted` says for each pair of neighbouring fixes that odometry may have slipped between them.
    """
    intervals = np.diff(times)
    steps = np.diff(residuals, axis=0)
    steps -= median_filter(steps, (_TREND_FIXES, 1), mode="mirror")
    sizes = np.sqrt((steps**2 / AXIS_VARIANCES).sum(axis=1)) / np.maximum(sigmas[:-1], sigmas[1:])
    is_sudden = sizes > max(_MIN_JUMP_SIGMAS, _MIN_JUMP_STEPS * np.median(sizes))
    is_outage = intervals > _OUTAGE_INTERVALS * np.median(intervals)

    # Cuts part the fixes into stretches. Of the two beside a jump, the shorter is the one that is off.
    cuts = np.flatnonzero(is_sudden | is_outage)
    is_jump = (is_sudden & ~is_outage & ~is_doubted)[cuts]
    durations = times[np.append(cuts, -1)] - times[np.append(0, cuts + 1)]
    before = np.flatnonzero(is_jump)
    shorter = before + (durations[before + 1] < durations[before])
    is_brief = durations[shorter] < MAX_JUMP_SECONDS
    stretches = np.searchsorted(cuts, np.arange(len(times)))

    lasting = np.zeros_like(residuals)
    lasting_cuts = cuts[before[~is_brief]]
    lasting[lasting_cuts + 1] = steps[lasting_cuts]
    noise = max(float(np.median(sizes)) / _MEDIAN_STEP, MIN_NOISE)
    return Jumps(np.isin(stretches, shorter[is_brief]), lasting, noise)
