"""Headerless float32 clouds: KITTI's four values a point, and nuScenes' five."""

from pathlib import Path

import numpy as np

from ringodom.errors import InputError, reading
from ringodom.files import write_bytes
from ringodom.scan.scan import Scan

from .arrays import unnamed_fields
from .fields import CloudFile, scan_from_fields
from .limits import check_point_count

_SAMPLE_FLOATS = 6000  # a multiple of every width tried


def read_bin(path: Path) -> Scan:
    if (rows := _read_rows(path)).shape[1] == 4:
        return Scan.from_points(rows, name=str(path))  # with no copy
    return scan_from_fields(unnamed_fields(rows), str(path))


def read_bin_fields(path: Path) -> CloudFile:
    return CloudFile(unnamed_fields(_read_rows(path)))


def _read_rows(path: Path) -> np.ndarray:
    """The width is read from the values, as a size can divide by both 16 and 20."""
    with reading(path, "cannot be read"):
        size = path.stat().st_size
        check_point_count(path, size // 20)
        floats = np.fromfile(path, "<f4")
    width = 5 if path.name.lower().endswith(".pcd.bin") else _width_of(floats, size)
    if size % (4 * width):
        raise InputError(f"{path}: truncated: {size} bytes are not whole points of {width} floats")
    return floats.reshape(-1, width)


def write_bin(path: Path, scan: Scan) -> None:
    write_bytes(path, scan.xyzi.astype("<f4").tobytes())


def _width_of(floats: np.ndarray, size: int) -> int:
    """Cut at the right width, each column holds one quantity; at a wrong one, all hold the same mixture."""
    with np.errstate(all="ignore"):
        sample = floats[: len(floats) // 60 * 60].reshape(-1, 60)
        sample = np.nan_to_num(sample[:: max(1, len(sample) * 60 // _SAMPLE_FLOATS)], nan=0, posinf=0, neginf=0)
        sample = sample[sample.any(axis=1)].astype(float)
        if len(sample) < 10:
            return 5 if size % 16 and not size % 20 else 4
        sample = np.stack([np.sign(sample), np.log(np.abs(sample) + 0.01)])
        contrast = {w: sample.reshape(2, -1, w).mean(axis=1).var(axis=1).sum() for w in (4, 5, 3, 6)}
    width = 4
    for other in (5, 3, 6):  # 6 repeats what 3 shows, so it must show clearly more
        if contrast[other] > max(2 * contrast[width], 0.01):
            width = other
    return width
