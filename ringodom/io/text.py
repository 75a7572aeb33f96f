"""Tables of numbers in text, as programs, people and spreadsheets save them. Every text format is read through here."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, first_line
from ringodom.files import atomic

_COMMENT = re.compile(r"(#(?!DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)|%|//).*")  # but not a spreadsheet's error
_FILLER = " \t,;|\"'"
_COMMA_NUMBER = re.compile(r"[-+]?(\d+(,\d+)?([eE][-+]?\d+)?|nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<mark>[,. '])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?")
_SAMPLE = 60  # lines that decide the separator


@dataclass(frozen=True)
class Table:
    path: Path
    values: np.ndarray  # (rows, columns) float64
    names: list[str]  # the columns' lower-case names, or empty
    lines: np.ndarray  # each row's line number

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


def read_bytes(path: Path, limit: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except OSError as error:
        raise InputError(f"{path}: {first_line(error)}") from error


def read_text(path: Path) -> str:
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


def content_lines(path: Path) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    return _without_comments(read_text(path).split("\n"))


def read_table(path: Path, single_column: bool = False, skip: int = 0) -> Table:
    """Read rows of numbers under an optional title and header. A bad line is an error that gives its number.

    `skip` lines at the top belong to the format, and are passed over.
    """
    text = read_text(path).split("\n")
    lines = [line for line in _without_comments(text) if line[0] > skip]
    separator = ";" if single_column else _separator([line for _, line in lines[-_SAMPLE:]])
    start = _first_row(lines, separator)
    if start == len(lines):
        raise InputError(f"{path}: holds no rows of numbers")
    rows = lines[start:]
    values, columns = _parse_rows(path, rows, separator)
    heading = [line.lstrip("#%/ ") for line in text[skip : rows[0][0] - 1] if line.strip(_FILLER + "#%/-=")]
    names = next(filter(None, (_names(line, separator, columns) for line in heading[::-1])), [])
    return Table(path, values, names, np.array([number for number, _ in rows]))


def write_table(path: Path, values: np.ndarray, header: str = "") -> None:
    """Rows of numbers: comma-separated under a header, or with spaces and none."""
    with atomic(path) as partial:
        np.savetxt(partial, values, "%.9f", "," if header else " ", header=header, comments="")


def parse_numbers(path: Path, number: int, line: str) -> np.ndarray:
    """The numbers of one line."""
    return _parse_rows(path, [(number, line)], _separator([line]))[0][0]


def _without_comments(text: list[str]) -> list[tuple[int, str]]:
    bare = (_COMMENT.sub("", line).strip() for line in text)
    return [(number, line) for number, line in enumerate(bare, 1) if line.strip(_FILLER)]


def _separator(sample: list[str]) -> str | None:
    """The column separator, or None for white space."""
    numeric = [line for line in sample if not re.search(r"[^\W\d_]{4}", line)] or sample
    for mark in ";|":
        if 2 * sum(mark in line for line in numeric) > len(numeric):
            return mark
    if 2 * sum("," in line for line in numeric) <= len(numeric):
        return None
    spaced = [line.replace('"', "").split() for line in numeric]
    decimal = sum(len(words) > 1 and all(_COMMA_NUMBER.fullmatch(word) for word in words) for words in spaced)
    return None if 2 * decimal > len(numeric) else ","


def _fields(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.replace('"', "").split()
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        fields = line.split(separator)
    fields = [field.strip(" \t\"'=") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _names(line: str, separator: str | None, columns: np.ndarray) -> list[str]:
    """The names of the columns that hold numbers, if this line is a header for them."""
    names = _fields(line, separator or next((mark for mark in "\t," if mark in line), None))
    if len(names) < len(columns) or (len(names) > len(columns) and separator is None):
        return []
    return [name.lower() for name, numeric in zip(names, columns, strict=False) if numeric]


def _number(field: str) -> float | None:
    if (grouped := _GROUPED.fullmatch(field)) and (sum(map(field.count, ",.")) > 1 or grouped["mark"] in " '"):
        field = field.replace(grouped["mark"], "")
    try:
        return None if "_" in field else float(field.replace(",", "."))
    except ValueError:
        return None


def _first_row(lines: list[tuple[int, str]], separator: str | None) -> int:
    """Where the data starts. A line that is mostly numbers is data, so that a damaged first row is not dropped."""
    widths = sorted(
        sum(_number(field) is not None for field in _fields(line, separator)) for _, line in lines[-_SAMPLE:]
    )
    for index, (_, line) in enumerate(lines):
        numbers = [_number(field) is not None for field in _fields(line, separator)]
        if 2 * sum(numbers) > widths[len(widths) // 2] and (2 * sum(numbers) > len(numbers) or sum(numbers) > 2):
            return index
    return len(lines)


def _parse_rows(path: Path, rows: list[tuple[int, str]], separator: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and which columns they came from. A column with no number at all, such as a name, is left out."""
    try:
        values = np.loadtxt([line for _, line in rows], delimiter=separator, ndmin=2, comments=None)
        return values, np.ones(values.shape[1], bool)
    except ValueError:
        pass  # decimal commas, quotes, or a fault that needs its line number
    split = [_fields(line, separator) for _, line in rows]
    width = int(np.bincount([len(fields) for fields in split]).argmax())
    whole = [fields for fields in split if len(fields) == width]
    columns = np.array(
        [any(_number(row[k]) is not None or (len(rows) == 1 and row[k]) for row in whole) for k in range(width)], bool
    )
    values, marks = np.empty((len(rows), columns.sum())), set()
    for row, ((number, _), fields) in enumerate(zip(rows, split, strict=True)):
        if len(fields) != width:
            raise InputError(f"{path}: line {number}: {len(fields)} values where other lines have {width}")
        fields = list(compress(fields, columns))
        if None in (parsed := [_number(field) for field in fields]):
            raise InputError(f"{path}: line {number}: {fields[parsed.index(None)][:40]!r} is not a number")
        marks |= {mark for field in fields for mark in ",." if field.count(mark) == 1 == sum(map(field.count, ",."))}
        if len(marks) == 2:
            raise InputError(f"{path}: line {number}: decimal points and commas are mixed; use one, with no grouping")
        values[row] = parsed
    return values, columns
