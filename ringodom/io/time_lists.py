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
    column = time_column(table)
    times = seconds_in(table, table.values.shape[1] - 1 if column is None else column)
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


def _counts_lines(column: np.ndarray) -> bool:
    return bool(column[0] < MAX_FRAME_NUMBER and (np.diff(column) >= 1).all())
