"""Lists of scans' times, such as KITTI's times.txt and timestamps.txt."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ringodom.errors import InputError

from .columns import seconds_in, time_column
from .text import Table, read_table
from .trajectory import MAX_FRAME_NUMBER


def read_times(path: str | Path, count: int = 0) -> np.ndarray:
    """Seconds or dates, one a line, with or without a frame number before them. NaN where a cell is blank.

    Blank lines are missing times too, if that is what makes up the `count` that is expected.
    """
    table = _read_list(path)
    times = _times_in(table)
    first_line = 1 if table.lines[-1] == count and not table.names else table.lines[0]
    if len(times) < count == table.lines[-1] - first_line + 1:
        with_blanks = np.full(count, np.nan)
        with_blanks[table.lines - first_line] = times
        return with_blanks
    return times


def _read_list(path: str | Path) -> Table:
    """A comma may be a decimal one. It separates columns where they are named, or the first counts the lines."""
    try:
        table = read_table(path)
    except InputError:
        return read_table(path, single_column=True)
    if table.values.shape[1] == 1 or not (table.names or _counts_lines(table.values[:, 0])):
        with suppress(InputError):
            return read_table(path, single_column=True)
    return table


def _times_in(table: Table) -> np.ndarray:
    """The named column; else the first, if it is no frame number; else the last."""
    column = time_column(table)
    if column is not None:
        return seconds_in(table, column)
    first = table.values[:, 0]
    if np.array_equal(first, first.round()) and np.median(first) < MAX_FRAME_NUMBER:
        return seconds_in(table, table.values.shape[1] - 1)
    if table.values.shape[1] == 2 and np.array_equal(first, first.round()) and first.max() < 1e10:
        return first + table.values[:, 1] / 1e9  # seconds and nanoseconds
    return seconds_in(table, 0)


def _counts_lines(column: np.ndarray) -> bool:
    return bool(column[0] < MAX_FRAME_NUMBER and (np.diff(column) >= 1).all())
