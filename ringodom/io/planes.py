"""Evidence that a headerless file holds planes, one field after the other, and of how many, in any order of points."""

import numpy as np

_PLACES = np.sort(np.random.default_rng(0).random(4000))  # shares of a plane's length
_MAX_PLANES = 8
_MIN_ALIGNMENT = 0.08  # five times what chance gives
_MIN_ALIGNMENT_AGAINST_ROWS = 0.3  # rings in rows resemble each other, and so line up a little
_SHIFTS = (5, 13_440)  # the second is a multiple of the usual numbers of beams and widths of rows
_MAX_WIDTH = 8


def sample_planes(numbers: np.ndarray, count: int) -> np.ndarray:
    """Values from the same places in each of `count` equal parts of the file."""
    planes = numbers[: len(numbers) // count * count].reshape(count, -1)
    return planes[:, (_PLACES[::5] * planes.shape[1]).astype(int)].astype(float)


def plane_count(numbers: np.ndarray) -> int | None:
    """The one count at which the first three planes line up as the x, y and z of the same points."""
    counts = [count for count in range(3, _MAX_PLANES + 1) if len(numbers) % count == 0]
    ranked = sorted(((_alignment(numbers.reshape(count, -1)), count) for count in counts), reverse=True)
    if not ranked or (len(ranked) > 1 and ranked[0][0] < 1.5 * ranked[1][0]):
        return None
    alignment, count = ranked[0]
    return count if alignment > (_MIN_ALIGNMENT_AGAINST_ROWS if repeats_as_rows(numbers) else _MIN_ALIGNMENT) else None


def repeats_as_rows(numbers: np.ndarray) -> bool:
    """In rows of ordered points, a value is more like that of the next point than like the next of its own point.

    A period of two is no row: it comes from lasers that fire high and low in turn.
    """
    starts = (_PLACES * (len(numbers) // 2)).astype(int)
    runs = numbers[starts[:, None] + np.arange(_MAX_WIDTH + 1)].astype(float)
    runs = runs[(np.isfinite(runs) & (runs != 0)).all(axis=1)]
    if not len(runs):
        return True
    if (runs < 0).any():
        same_sign = (runs[:, 1:] * runs[:, :1] > 0).mean(axis=0)
        return bool(same_sign.max() > same_sign[:2].max() + 0.1)
    steps = np.abs(runs[:, 1:] - runs[:, :1]).mean(axis=0)
    return bool(steps.min() < 0.5 * steps[:2].min())


def _alignment(planes: np.ndarray) -> float:
    """From one point to the next, x, y and z jump together. With the planes shifted against each other they do not."""
    places = (_PLACES * (planes.shape[1] - 1)).astype(int)
    shifts = [shift % planes.shape[1] or 1 for shift in _SHIFTS]
    gains = []
    for first, second in (planes[:2], planes[1:3]):
        jumps = _jumps(first, places)
        aligned, *shifted = (_correlation(jumps, _jumps(second, places + shift)) for shift in (0, *shifts))
        gains.append(aligned - max(*shifted, 0))
    return float(np.mean(gains))


def _jumps(plane: np.ndarray, places: np.ndarray) -> np.ndarray:
    steps = plane.take(places + 1, mode="wrap").astype(float) - plane.take(places, mode="wrap")
    return np.log(np.abs(np.nan_to_num(steps, posinf=0, neginf=0)) + 0.01)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if first.std() and second.std() else 0.0
