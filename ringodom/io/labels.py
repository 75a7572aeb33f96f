"""Labels for each point: SemanticKITTI's binary classes, and the thesis's text files of one 0 or 1 a line."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, OptionError
from ringodom.files import write_bytes

from .text import read_bytes, read_table

GROUND_CLASSES = (40, 44, 48, 49, 60, 72)  # road, parking, sidewalk, other ground, lane marking, terrain
IGNORED_CLASSES = (0, 1, 70)  # unlabelled, outlier, vegetation
NOT_SCORED = -1


def read_classes(path: str | Path, count: int) -> np.ndarray:
    raw = read_bytes(path)
    if len(raw) != 4 * count:
        raise InputError(f"{path}: holds {len(raw) / 4:g} labels for a scan of {count} points")
    return np.frombuffer(raw, "<u4") & 0xFFFF  # the upper half is an instance number


def ground_of(
    classes: np.ndarray, ground: Sequence[int] = GROUND_CLASSES, ignored: Sequence[int] = IGNORED_CLASSES
) -> np.ndarray:
    if not all(0 <= number <= 0xFFFF for number in (*ground, *ignored)):
        raise OptionError("a class is a number from 0 to 65535")
    meaning = np.zeros(1 << 16, np.int8)
    meaning[list(ground)] = 1
    meaning[list(ignored)] = NOT_SCORED
    return meaning.take(classes)


def read_ground(
    path: str | Path, count: int, ground: Sequence[int] = GROUND_CLASSES, ignored: Sequence[int] = IGNORED_CLASSES
) -> np.ndarray:
    """For each point 1 (ground), 0 or NOT_SCORED. A text file may stop before the scan's last points."""
    if Path(path).suffix.lower() == ".label":
        return ground_of(read_classes(path, count), ground, ignored)
    table = read_table(path, single_column=True)
    values = table.values[:, -1]
    if len(bad := np.flatnonzero(~np.isin(values, (0, 1, NOT_SCORED)))):
        raise table.error(bad[0], f"{values[bad[0]]:g} is not 1 (ground), 0, or -1 (unknown)")
    if len(values) > count:
        raise InputError(f"{path}: holds {len(values)} labels for a scan of {count} points")
    return np.concatenate([values, np.full(count - len(values), NOT_SCORED)]).astype(np.int8)


def write_classes(path: str | Path, classes: np.ndarray) -> None:
    write_bytes(path, classes.astype("<u4").tobytes())


def write_ground(path: str | Path, labels: np.ndarray) -> None:
    write_bytes(path, b"".join(np.array([b"0\n", b"1\n", b"-1\n"])[labels.astype(int)]))
