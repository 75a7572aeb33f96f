"""Boxan's errors of distance over windows of about two fifths of the path. They need positions only."""

import numpy as np

_MIN_WINDOW_SHARE = 0.35  # of the path's length
_MAX_WINDOW_SHARE = 0.45
_MAX_SPANS = 500  # window sizes tried on a long trajectory


def distance_errors(estimate: np.ndarray, reference: np.ndarray) -> dict[str, dict[str, float] | None]:
    """Quartiles, in percent, of the relative point (RPDE), travelled (RTDE) and explored (REDE) distance errors.

    RPDE needs the (N, 3) positions aligned in rotation. The other two are negative where motion is underestimated.
    """
    estimate_travelled = _travelled(estimate)
    reference_travelled = _travelled(reference)
    spans = np.unique(np.linspace(1, len(reference) - 1, _MAX_SPANS).astype(int))
    first = np.concatenate([np.arange(0, len(reference) - span, span) for span in spans])
    last = first + np.repeat(spans, [len(range(0, len(reference) - span, span)) for span in spans])
    length = reference_travelled[last] - reference_travelled[first]
    path_length = reference_travelled[-1]
    used = (length >= _MIN_WINDOW_SHARE * path_length) & (length <= _MAX_WINDOW_SHARE * path_length) & (length > 1e-3)
    first, last, length = first[used], last[used], length[used]
    estimate_displacement = estimate[last] - estimate[first]
    reference_displacement = reference[last] - reference[first]
    errors = {
        "rpde_percent": np.linalg.norm(reference_displacement - estimate_displacement, axis=1),
        "rtde_percent": estimate_travelled[last] - estimate_travelled[first] - length,
        "rede_percent": np.linalg.norm(estimate_displacement, axis=1) - np.linalg.norm(reference_displacement, axis=1),
    }
    return {name: _quartiles(100 * error / length) if len(length) else None for name, error in errors.items()}


def _travelled(positions: np.ndarray) -> np.ndarray:
    return np.append(0, np.linalg.norm(np.diff(positions, axis=0), axis=1).cumsum())


def _quartiles(values: np.ndarray) -> dict[str, float]:
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
    return {"lower_quartile": lower, "median": median, "upper_quartile": upper}
