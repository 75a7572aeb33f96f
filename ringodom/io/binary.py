"""Headerless float32 clouds: KITTI's four values a point, and nuScenes' five."""

from pathlib import Path

import numpy as np

from ringodom.errors import InputError
from ringodom.files import write_bytes
from ringodom.scan.rings import MAX_RING_NUMBER
from ringodom.scan.scan import Scan

from .limits import MAX_POINTS, check_point_count
from .text import read_bytes

_SAMPLE_FLOATS = 6000  # a multiple of every width tried


def read_bin(path: Path) -> Scan:
    """The width is read from the values, as a size can divide by both 16 and 20."""
    raw = read_bytes(path, MAX_POINTS * 20 + 20)
    check_point_count(path, len(raw) // 20)
    floats = np.frombuffer(bytearray(raw), "<f4", len(raw) // 4)
    width = 5 if path.name.lower().endswith(".pcd.bin") else _width_of(floats, len(raw))
    if len(raw) % (4 * width):
        raise InputError(f"{path}: truncated: {len(raw)} bytes are not whole points of {width} floats")
    rows = floats.reshape(-1, width)
    ring = None
    if width == 5 and ((rows[:, 4] >= 0) & (rows[:, 4] <= MAX_RING_NUMBER) & (rows[:, 4] == rows[:, 4].round())).all():
        ring = rows[:, 4].astype(np.int32)
    return Scan.from_points(rows[:, :4], ring=ring, name=str(path))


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
