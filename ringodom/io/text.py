"""Tables of numbers in text, as programs, people and spreadsheets save them. Every text format is read through here."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, first_line
from ringodom.files import atomic

from .dates import dates_as_numbers

_COMMENT = re.compile(r"(#(?!DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)|%|//|^```).*")  # but not a spreadsheet's error
_FILLER = " \t,;|\"'"
_COMMA_NUMBER = re.compile(r"[-+]?(\d+(,\d+)?([eE][-+]?\d+)?|nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<mark>[,. '])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nat", "null", "none"}
_ACCOUNTING_NEGATIVE = re.compile(r"\([\d.,]+\)|[\d.,]+-")  # refused, and not left out as a column of words
_LIVOX_DEVICE = re.compile(r"(?=\d*[A-Z])[0-9A-Z]{14,15},")  # Livox Viewer 2 lists serial numbers under its header
_SAMPLE = 60  # lines that decide the separator


@dataclass(frozen=True)
class Table:
    path: Path
    values: np.ndarray  # (rows, columns) float64; NaN where a cell is blank
    names: list[str]  # the columns' lower-case names, or empty
    lines: np.ndarray  # each row's line number
    texts: dict[str, str] = field(default_factory=dict)  # the first cell of each column of words, by its name

    def rows(self, which: np.ndarray) -> "Table":
        return replace(self, values=self.values[which], lines=self.lines[which])

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}: {cause}")

    def require_finite(self) -> "Table":
        bad = np.flatnonzero(~np.isfinite(self.values).all(axis=1))
        if len(bad):
            raise self.error(bad[0], "a value is missing or not finite")
        return self

    def find(self, *patterns: str) -> list[int] | None:
        """For each pattern the first column whose name matches it, or None if one is missing."""
        found = [next((i for i, name in enumerate(self.names) if re.search(p, name)), -1) for p in patterns]
        return None if -1 in found else found


def read_bytes(path: str | Path, limit: int = -1) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(limit)
    except OSError as error:
        raise InputError(f"{path}: {first_line(error)}") from error


def read_text(path: str | Path) -> str:
    raw = read_bytes(path)
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif (head := raw[:400]).count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # whatever the code page, its digits are ASCII
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    if not text.isascii():
        text = re.sub("[\ufeff\u200b]", "", re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", text)))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def content_lines(path: str | Path) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    return [(number, line.strip()) for number, line in _without_comments(read_text(path).split("\n"))]


def read_table(path: str | Path, single_column: bool = False, skip: int = 0) -> Table:
    """Read rows of numbers under an optional title and header. A bad line is an error that gives its number.

    Dates become Unix seconds. `skip` lines at the top belong to the format, and are passed over.
    """
    path = Path(path)
    text = read_text(path).split("\n")
    lines = [line for line in _without_comments(text) if line[0] > skip]
    if any(":" in line for _, line in lines[-_SAMPLE:]):
        end = ";" if single_column else ""
        lines = [(number, dates_as_numbers(line + end).removesuffix(end)) for number, line in lines]
    separator = ";" if single_column else _separator([line for _, line in lines[-_SAMPLE:]])
    start = _first_row(lines, separator)
    if start == len(lines):
        raise InputError(f"{path}: holds no rows of numbers")
    rows = lines[start:]
    values, numeric = _parse_rows(path, rows, separator)
    heading = [line.lstrip("#%/ ") for line in text[skip : rows[0][0] - 1] if line.strip(_FILLER + "#%/-=")]
    names = next(filter(None, (_names(line, separator, len(numeric)) for line in heading[::-1])), [])
    cells = zip(names or map(str, range(len(numeric))), _cells(rows[0][1], separator), numeric, strict=False)
    texts = {name: cell for name, cell, is_number in cells if cell and not is_number}
    return Table(path, values, list(compress(names, numeric)), np.array([number for number, _ in rows]), texts)


def write_table(path: str | Path, values: np.ndarray, header: str = "") -> None:
    """Rows of numbers: comma-separated under a header, or with spaces and none."""
    with atomic(path) as partial:
        np.savetxt(partial, values, "%.9f", "," if header else " ", header=header, comments="")


def parse_numbers(path: Path, number: int, line: str) -> np.ndarray:
    """The numbers of one line."""
    return _parse_rows(path, [(number, line)], _separator([line]))[0][0]


def _without_comments(text: list[str]) -> list[tuple[int, str]]:
    bare = (_COMMENT.sub("", line).strip(" ") for line in text)
    return [(number, line) for number, line in enumerate(bare, 1) if line.strip().strip(_FILLER)]


def _separator(sample: list[str]) -> str | None:
    """The column separator, or None for white space."""
    numeric = [line for line in sample if not re.search(r"[^\W\d_]{4}", line)] or sample
    for mark in ";|":
        if 2 * sum(mark in line for line in numeric) > len(numeric):
            return mark
    tabs = {line.count("\t") for line in numeric}
    if len(tabs) == 1 and 0 not in tabs and not any(re.search(r"\d,? +[-+.\d]", line) for line in numeric):
        return "\t"  # as a spreadsheet saves it, where two in a row enclose a blank cell
    if 2 * sum("," in line for line in numeric) <= len(numeric):
        return None
    spaced = [line.replace('"', "").split() for line in numeric]
    decimal = sum(len(words) > 1 and all(_COMMA_NUMBER.fullmatch(word) for word in words) for words in spaced)
    return None if 2 * decimal > len(numeric) else ","


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.replace('"', "").split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip(" \t\"'=") for cell in cells]


def _filled_width(cells: list[str]) -> int:
    """The number of cells, less the blank ones at the end."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1]), 0)


def _names(line: str, separator: str | None, width: int) -> list[str]:
    """The columns' names, if this line is a header for that many."""
    mark = separator if separator and separator in line else next((mark for mark in "\t," if mark in line), None)
    if mark is None:
        line = re.sub(r"\s+(?=[(\[])", "", line)  # a unit belongs to the name before it
    names = _cells(line, mark)
    count = _filled_width(names)
    if count < width or (count > width and mark is None):
        return []
    return [name.lower() for name in names[:width]]


def _number(cell: str) -> float | None:
    if (grouped := _GROUPED.fullmatch(cell)) and (sum(map(cell.count, ",.")) > 1 or grouped["mark"] in " '"):
        cell = cell.replace(grouped["mark"], "")
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def _first_row(lines: list[tuple[int, str]], separator: str | None) -> int:
    """Where the data starts. A line that is mostly numbers is data, so that a damaged first row is not dropped."""
    counts = [sum(_number(cell) is not None for cell in _cells(line, separator)) for _, line in lines[-_SAMPLE:]]
    median_numbers = sorted(counts)[len(counts) // 2] if counts else 0
    last_kinds = [_number(cell) is None for cell in _cells(lines[-1][1], separator)] if lines else []
    for index, (_, line) in enumerate(lines):
        cells = _cells(line, separator)
        if last_kinds.count(False) == median_numbers > 0 and [_number(cell) is None for cell in cells] == last_kinds:
            return index
        if len(cells) != len(last_kinds) and _LIVOX_DEVICE.match(line):
            continue
        numbers = sum(_number(cell) is not None for cell in cells)
        words = sum(cell.lower() not in _MISSING for cell in cells) - numbers
        if 2 * numbers > median_numbers and (numbers > words or numbers > 2):
            return index
        if not words and len(cells) >= median_numbers > 0:  # a row with blank cells
            return index
    return len(lines)


def _parse_rows(path: Path, rows: list[tuple[int, str]], separator: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and which columns they came from. A column with no number at all, such as a name, is left out."""
    try:
        values = np.loadtxt([line for _, line in rows], delimiter=separator, ndmin=2, comments=None)
        return values, np.ones(values.shape[1], bool)
    except ValueError:
        pass  # decimal commas, quotes, blank cells, or a fault that needs its line number
    split = [_cells(line, separator) for _, line in rows]
    modal_width = int(np.bincount([len(cells) for cells in split]).argmax())
    whole = [cells for cells in split if len(cells) == modal_width]
    width = max(map(_filled_width, whole))
    numeric = np.array(
        [any(_is_like_a_number(row[k]) or (len(rows) == 1 and row[k]) for row in whole) for k in range(width)], bool
    )
    values = np.empty((len(rows), numeric.sum()))
    decimal_marks: set[str] = set()
    for row, ((number, _), cells) in enumerate(zip(rows, split, strict=True)):
        if not _filled_width(cells) <= width <= len(cells):
            raise InputError(f"{path}: line {number}: {_filled_width(cells)} values where other lines have {width}")
        cells = list(compress(cells, numeric))
        parsed = [np.nan if cell.lower() in _MISSING else _number(cell) for cell in cells]
        if None in parsed:
            raise InputError(f"{path}: line {number}: {cells[parsed.index(None)][:40]!r} is not a number")
        decimal_marks |= {mark for cell in cells for mark in ",." if cell.count(mark) == 1 == _count_marks(cell)}
        if len(decimal_marks) == 2:
            raise InputError(f"{path}: line {number}: decimal points and commas are mixed; use one, with no grouping")
        values[row] = parsed
    return values, numeric


def _is_like_a_number(cell: str) -> bool:
    return _number(cell) is not None or bool(_ACCOUNTING_NEGATIVE.fullmatch(cell))


def _count_marks(cell: str) -> int:
    return cell.count(",") + cell.count(".")
