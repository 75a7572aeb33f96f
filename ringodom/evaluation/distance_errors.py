"""Boxan's errors of distance over windows of about two fifths of the path. They need positions only."""

import numpy as np

_SHARES = (0.35, 0.45)
_MAX_SPANS = 500  # window sizes tried on a long trajectory


def distance_errors(estimate: np.ndarray, reference: np.ndarray) -> dict[str, dict[str, float] | None]:
    """Quartiles, in percent, of the relative point (RPDE), travelled (RTDE) and explored (REDE) distance errors.

    RPDE needs the (N, 3) positions aligned in rotation. The other two are negative where motion is underestimated.
    """
    ours, theirs = (np.append(0, np.linalg.norm(np.diff(p, axis=0), axis=1).cumsum()) for p in (estimate, reference))
    spans = np.unique(np.linspace(1, len(reference) - 1, _MAX_SPANS).astype(int))
    first = np.concatenate([np.arange(0, len(reference) - span, span) for span in spans])
    last = first + np.repeat(spans, [len(range(0, len(reference) - span, span)) for span in spans])
    length = theirs[last] - theirs[first]
    used = (length >= _SHARES[0] * theirs[-1]) & (length <= _SHARES[1] * theirs[-1]) & (length > 1e-3)
    first, last, length = first[used], last[used], length[used]
    moved = estimate[last] - estimate[first]
    truly = reference[last] - reference[first]
    errors = {
        "rpde_percent": np.linalg.norm(truly - moved, axis=1),
        "rtde_percent": ours[last] - ours[first] - length,
        "rede_percent": np.linalg.norm(moved, axis=1) - np.linalg.norm(truly, axis=1),
    }
    return {name: _quartiles(100 * error / length) if len(length) else None for name, error in errors.items()}


def _quartiles(values: np.ndarray) -> dict[str, float]:
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
    return {"lower_quartile": lower, "median": median, "upper_quartile": upper}
