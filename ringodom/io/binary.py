"""Headerless clouds, as data sets ship them. Nothing in such a file names its layout, so its values must show it."""

from pathlib import Path

import numpy as np

from ringodom.errors import InputError, reading
from ringodom.files import write_bytes
from ringodom.scan.scan import Scan

from .arrays import unnamed_fields
from .fields import CloudFile, fields_of, scan_from_fields
from .limits import check_point_count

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
    if len(floats) < 4 * _MIN_POINTS or path.name.lower().endswith(".pcd.bin"):
        five = path.name.lower().endswith(".pcd.bin") or (len(raw) % 16 and not len(raw) % 20)
        return _rows(path, raw, floats, 5 if five else 4)
    with np.errstate(all="ignore"):
        # The low half of a double is noise as a float32, or zero where the value is round.
        low_halves = _sample(floats, 2)[:, 0]
        if not low_halves.any() or not _are_positions(low_halves):
            doubles = _numbers(raw, "<f8")
            if width := _width_of(doubles):
                return _rows(path, raw, doubles, width)
        if _is_planar(floats):
            return np.ascontiguousarray(floats.reshape(4, -1).T)
        if width := _width_of(floats):
            return _rows(path, raw, floats, width)
        if fields := _record_fields(raw):
            return fields
    raise InputError(
        f"{path}: its layout is not understood: it is not rows of 3 to 8 float32 or float64 values with x, y and z "
        "first, nor the layout of NCLT, HeLiPR or Oxford Radar RobotCar; convert it to PCD or NumPy"
    )


def _numbers(raw: np.ndarray, kind: str) -> np.ndarray:
    return raw[: len(raw) - len(raw) % np.dtype(kind).itemsize].view(kind)


def _rows(path: Path, raw: np.ndarray, numbers: np.ndarray, width: int) -> np.ndarray:
    if len(raw) % (width * numbers.itemsize):
        raise InputError(f"{path}: truncated: {len(raw)} bytes are not whole points of {width} {numbers.dtype} values")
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


def _width_of(numbers: np.ndarray) -> int | None:
    """Cut at the right width, each column holds one quantity; at a wrong one, all hold the same mixture."""
    contrasts = {4: _contrast(numbers, 4)}
    # Rows of an odd width show no contrast when they are cut into fours, so KITTI's scans are spared those trials.
    contrasts |= {width: _contrast(numbers, width) for width in ((6,) if contrasts[4] > 0.1 else (5, 3, 7, 6))}
    best = 4
    for width, contrast in contrasts.items():  # 6 repeats what 3 shows, so it must show clearly more
        if contrast > max(2 * contrasts[best], 0.02):
            best = width
    if best == 4 and _is_padded(_sample(numbers, 8)):
        best = 8
    return best if _are_positions(_sample(numbers, best)[:, :3]) else None


def _contrast(numbers: np.ndarray, width: int) -> float:
    """How much the columns differ in their values' sign and size."""
    columns = np.ascontiguousarray(_sample(numbers, width).T)
    columns[~np.isfinite(columns)] = 0
    columns = columns.compress(columns.any(axis=0), axis=1)
    if columns.shape[1] < _MIN_POINTS / 2:
        return 0.0
    features = np.stack([np.sign(columns), np.log(np.abs(columns) + 0.01)])
    between_columns = features.mean(axis=2).var(axis=1).sum()
    by_chance = features.var(axis=2).mean(axis=1).sum() / columns.shape[1]
    return max(float(between_columns - 4 * by_chance), 0.0)


def _is_padded(rows: np.ndarray) -> bool:
    """PCL's PointXYZI as it lies in memory: x, y, z, a constant, the intensity, and three unused values."""
    unused = rows[:, 6:7]
    return np.ptp(rows[:, 3]) == 0 and np.ptp(rows[:, 2]) > 0 and (not unused.any() or not _are_positions(unused))


def _is_planar(floats: np.ndarray) -> bool:
    """Oxford Radar RobotCar stores every x, then every y, z and intensity."""
    if len(floats) % 4:
        return False
    planes = floats.reshape(4, -1)
    if not (_sample(planes[3], 1) >= 0).all():
        return False
    x = _sample(planes[0], 1)
    return x.min() < 0 and _are_positions(x) and max(_contrast(floats, width) for width in (3, 4, 5, 7)) < 0.02


def _record_fields(raw: np.ndarray) -> dict[str, np.ndarray] | None:
    for layout in _RECORDS:
        if len(raw) % layout.itemsize == 0:
            fields = fields_of(raw.view(layout))
            if all(_are_positions(_sample(fields[axis], 1)) for axis in "xyz"):
                return fields
    if len(raw) % _NCLT.itemsize == 0 and 0 < raw.view(_NCLT)["ring"].max() < 32:
        fields = fields_of(raw.view(_NCLT))
        return fields | {axis: (fields[axis] * 0.005 - 100).astype(np.float32) for axis in "xyz"}
    return None
