"""Headerless clouds, as data sets ship them. Nothing in such a file names its layout, so its values must show it."""

from pathlib import Path

import numpy as np

from ringodom.errors import InputError, reading
from ringodom.files import write_bytes
from ringodom.scan.scan import Scan

from .arrays import unnamed_fields
from .fields import CloudFile, fields_of, scan_from_fields
from .limits import check_point_count
from .planes import plane_count, repeats_as_rows, sample_planes

_SAMPLE = np.sort(np.random.default_rng(0).random(800))  # shares of a file's length
_MIN_POINTS = 100  # below which a layout cannot be told
_XYZ = [("x", "<f4"), ("y", "<f4"), ("z", "<f4")]
_RECORDS = [
    np.dtype([*_XYZ, *rest])
    for rest in (
        # HeLiPR's Velodyne, Ouster, Livox Avia, and Aeva without and with intensity
        [("intensity", "<f4"), ("ring", "<u2"), ("time", "<f4")],
        [("intensity", "<f4"), ("t", "<u4"), ("reflectivity", "<u2"), ("ring", "<u2"), ("ambient", "<u2")],
        [("reflectivity", "u1"), ("tag", "u1"), ("line", "u1"), ("offset_time", "<u4")],
        [("reflectivity", "<f4"), ("velocity", "<f4"), ("offset_time", "<i4"), ("line", "u1")],
        [("reflectivity", "<f4"), ("velocity", "<f4"), ("offset_time", "<i4"), ("line", "u1"), ("intensity", "<f4")],
    )
]
_NCLT = np.dtype([("x", "<u2"), ("y", "<u2"), ("z", "<u2"), ("intensity", "u1"), ("ring", "u1")])


def read_bin(path: str | Path) -> Scan:
    points = _read_points(Path(path))
    if isinstance(points, np.ndarray) and points.shape[1] == 4:
        return Scan.from_points(points, name=str(path))  # with no copy
    return scan_from_fields(points if isinstance(points, dict) else unnamed_fields(points), str(path))


def read_bin_fields(path: str | Path) -> CloudFile:
    points = _read_points(Path(path))
    return CloudFile(points if isinstance(points, dict) else unnamed_fields(points))


def write_bin(path: str | Path, scan: Scan) -> None:
    write_bytes(path, scan.xyzi.astype("<f4").tobytes())


def _read_points(path: Path) -> np.ndarray | dict[str, np.ndarray]:
    """Rows of floats, or the named fields of a data set's own record."""
    with reading(path, "cannot be read"):
        check_point_count(path, path.stat().st_size // 20)
        raw = np.fromfile(path, np.uint8)
    floats = _numbers(raw, "<f4")
    if path.name.lower().endswith(".pcd.bin"):
        return _rows(path, raw, floats, 5)
    with np.errstate(all="ignore"):
        if len(floats) < 4 * _MIN_POINTS:
            doubles = _numbers(raw, "<f8")
            if len(raw) % 32 == 0 and not _are_positions(floats[::2]) and _are_positions(doubles):
                return _rows(path, raw, doubles, 4)
            return _rows(path, raw, floats, 5 if len(raw) % 16 and not len(raw) % 20 else 4)
        if _is_like_kitti(floats):
            return _rows(path, raw, floats, 4)
        # The low half of a double is noise as a float32, or zero where the value is round.
        low_halves = _sample(floats, 2)[:, 0]
        if not low_halves.any() or not _are_positions(low_halves):
            doubles = _numbers(raw, "<f8")
            if width := _width_of(doubles):
                return _points_of(path, raw, doubles, width)
        if fields := _packed_fields(raw):
            return fields
        if width := _width_of(floats):
            return _points_of(path, raw, floats, width)
        if fields := _nclt_fields(raw):
            return fields
    raise InputError(
        f"{path}: its layout is not understood: it is not rows of float32 or float64 values with x, y and z "
        "first, nor the layout of NCLT, HeLiPR or Oxford Radar RobotCar; convert it to PCD or NumPy"
    )


def _numbers(raw: np.ndarray, kind: str) -> np.ndarray:
    return raw[: len(raw) - len(raw) % np.dtype(kind).itemsize].view(kind)


def _points_of(path: Path, raw: np.ndarray, numbers: np.ndarray, width: int) -> np.ndarray:
    transposed = _transposed_rows(path, numbers)
    return _rows(path, raw, numbers, width) if transposed is None else transposed


def _rows(path: Path, raw: np.ndarray, numbers: np.ndarray, width: int) -> np.ndarray:
    if len(raw) % (width * numbers.itemsize):
        raise InputError(
            f"{path}: truncated, or its layout is not understood: {len(raw)} bytes are not whole points of "
            f"{width} {numbers.dtype} values"
        )
    return numbers.reshape(-1, width)


def _sample(numbers: np.ndarray, width: int) -> np.ndarray:
    """Rows from all over the file. A fixed stride could keep meeting one beam, or one offset in a longer record."""
    rows = numbers[: len(numbers) // width * width].reshape(-1, width)
    return (rows if len(rows) <= len(_SAMPLE) else rows.take((_SAMPLE * len(rows)).astype(int), axis=0)).astype(float)


def _are_positions(values: np.ndarray) -> bool:
    """Bytes that are read as the wrong type have exponents from all over the range. Zero, NaN and infinity mark
    a missing return."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return not len(sizes) or bool(np.mean((sizes > 1e-7) & (sizes < 1e7)) > 0.9)


def _is_like_kitti(floats: np.ndarray) -> bool:
    """A quick test that spares the usual file the search: every fourth value, and no other, is never negative."""
    rows = _sample(floats, 24)[::2]
    has_negatives = (rows < 0).any(axis=0).reshape(6, 4)
    if has_negatives[:, 3].any() or not has_negatives[:, :3].all():
        return False
    return _are_positions(rows[:, :3]) and not _rows_differ(rows, 6)


def _width_of(numbers: np.ndarray) -> int | None:
    """Cut at the right width, each column holds one quantity; at a wrong one, all hold the same mixture."""
    contrasts = {width: _contrast(numbers, width) for width in (4, 5, 3, 7, 6, 11, 13, 10)}
    best = 4
    for width, contrast in contrasts.items():  # 6 repeats what 3 shows, so it must show clearly more
        if contrast > max(2 * contrasts[best], 0.02):
            best = width
    if best == 4 and contrasts[4] < 0.02 and _repeats_in_threes(numbers):
        best = 3
    if best == 4 and _is_padded(_sample(numbers, 8)):
        best = 8
    count = next((count for count in (2, 3) if _rows_differ(_sample(numbers, count * best), count)), 1)
    if count > 1:
        whole = best * count  # or a part of that: rows of 6 look like three points in 12
        least = 0.9 * _contrast(numbers, whole)
        best = min((w for w in contrasts if w > best and whole % w == 0 and contrasts[w] > least), default=whole)
    return best if _are_positions(_sample(numbers, best)[:, :3]) else None


def _repeats_in_threes(numbers: np.ndarray) -> bool:
    """A tilted sensor's x, y and z are alike as columns. Each is still nearer to its own next value."""
    runs = _sample(numbers, 5)
    runs = runs[np.isfinite(runs).all(axis=1)]
    return bool(np.abs(runs[:, 3] - runs[:, 0]).sum() < 0.8 * np.abs(runs[:, 4] - runs[:, 0]).sum())


def _contrast(numbers: np.ndarray, width: int) -> float:
    return _contrast_of(np.ascontiguousarray(_sample(numbers, width).T))


def _contrast_of(columns: np.ndarray) -> float:
    """How much the columns differ in their values' sign and size."""
    columns[~np.isfinite(columns)] = 0
    columns = columns.compress(columns.any(axis=0), axis=1)
    if columns.shape[1] < _MIN_POINTS / 2:
        return 0.0
    features = np.stack([np.sign(columns), np.log(np.abs(columns) + 0.01)])
    between_columns = features.mean(axis=2).var(axis=1).sum()
    by_chance = features.var(axis=2).mean(axis=1).sum() / columns.shape[1]
    return max(float(between_columns - 4 * by_chance), 0.0)


def _rows_differ(rows: np.ndarray, count: int) -> bool:
    """Whether what looks like `count` points in a row is one point with more fields. Real neighbours may be of other
    beams, but their x and y are alike in sign and in size, and are zero together."""
    pairs = rows.reshape(len(rows), count, -1)[:, :, :2]
    if np.mean((pairs[:, :, 0] == 0) != (pairs[:, :, 1] == 0), axis=0).max() > 0.3:
        return True
    pairs = pairs[(np.isfinite(pairs) & (pairs != 0)).all(axis=(1, 2))]
    if len(pairs) < 2 * _MIN_POINTS:
        return False
    signs = np.sign(pairs).mean(axis=0)
    sizes = np.log(np.abs(pairs)).mean(axis=0)
    only_one_is_signed = ((signs.max(axis=0) == 1) & (signs.min(axis=0) < 0.8)).any()
    return bool(only_one_is_signed or np.ptp(signs, axis=0).max() > 0.5 or np.ptp(sizes, axis=0).max() > 2.5)


def _is_padded(rows: np.ndarray) -> bool:
    """PCL's PointXYZI as it lies in memory: x, y, z, a constant, the intensity, and three unused values."""
    unused = rows[:, 6:7]
    return np.ptp(rows[:, 3]) == 0 and np.ptp(rows[:, 2]) > 0 and (not unused.any() or not _are_positions(unused))


def _transposed_rows(path: Path, numbers: np.ndarray) -> np.ndarray | None:
    """Oxford Radar RobotCar stores every x, then every y, z and intensity. So does a transposed array.

    The parts of such a file differ more than its columns do at any width.
    """
    between_parts = max(_contrast_of(sample_planes(numbers, count)) for count in (3, 4, 5))
    if between_parts < max(0.02, 2 * max(_contrast(numbers, width) for width in (4, 3, 5, 7))):
        return None
    count = plane_count(numbers)
    if count and _are_positions(sample_planes(numbers, count)[:3]):
        return np.ascontiguousarray(numbers.reshape(count, -1).T)
    if repeats_as_rows(numbers):
        return None
    raise InputError(
        f"{path}: its layout is not understood: it seems to hold one field after the other, but not how many; "
        "convert it to PCD or NumPy"
    )


def _packed_fields(raw: np.ndarray) -> dict[str, np.ndarray] | None:
    for layout in _RECORDS:
        if len(raw) % layout.itemsize == 0:
            fields = fields_of(raw.view(layout))
            samples = [_sample(fields[axis], 1) for axis in "xyz"]
            if all(np.nan_to_num(sample).any() and _are_positions(sample) for sample in samples):
                return fields
    return None


def _nclt_fields(raw: np.ndarray) -> dict[str, np.ndarray] | None:
    if len(raw) % _NCLT.itemsize == 0 and 0 < raw.view(_NCLT)["ring"].max() < 32:
        fields = fields_of(raw.view(_NCLT))
        return fields | {axis: (fields[axis] * 0.005 - 100).astype(np.float32) for axis in "xyz"}
    return None
