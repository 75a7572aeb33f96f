"""The size above which a file is taken to be damaged rather than large."""

from pathlib import Path

from ringodom.errors import InputError

MAX_POINTS = 50_000_000  # a hundred times a dual-return scan of 128 beams


def check_point_count(path: Path | str, count: int) -> None:
    if not 0 <= count <= MAX_POINTS:
        raise InputError(f"{path}: claims {count:,} points; the limit for one cloud is {MAX_POINTS:,}")
