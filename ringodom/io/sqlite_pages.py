"""The messages of a ROS 2 SQLite file that was cut short, straight from its pages.

SQLite finds rows through interior pages, which it writes anew as a table grows. In a long bag they lie far behind the
first rows, so a cut hides all of those from SQLite. The leaf pages need no such pointers.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

_TABLE_LEAF = 13  # a page's first byte; that of an overflow page is the top of a page number
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type; 8 and 9 are the constants 0 and 1
_FIRST_BLOB_TYPE = 12
_MAX_BLOB = 10**9  # bytes, as in SQLite


class _Cell(NamedTuple):
    row: int
    topic: int
    logged: int
    size: int  # of the message
    head: bytes  # its part in the leaf
    overflow: int  # the page on which it goes on


def page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18], "big")
    return 65536 if size == 1 else size


class CutDatabase:
    def __init__(self, path: Path) -> None:
        self._path = path
        first_rows = {}
        with path.open("rb") as file:
            header = file.read(100)
            self._page_size = page_size(header)
            self._usable = self._page_size - header[20]
            for number in range(2, path.stat().st_size // self._page_size + 1):
                page = self._page(file, number)
                if page[0] == _TABLE_LEAF and (first := next(self._cells(page), None)):
                    first_rows[number] = first.row
        self._leaves = sorted(first_rows, key=first_rows.__getitem__)

    def rows(self, topics: set[int]) -> Iterator[tuple[int, int, bytes]]:
        """The topic's number, the time of logging and the data of each whole message. Ends with EOFError."""
        if not self._leaves:
            raise EOFError("SQLite had put the beginnings of the first messages in the part that is missing")
        with self._path.open("rb") as file:
            for number in self._leaves:
                for cell in self._cells(self._page(file, number)):
                    if cell.topic in topics:
                        yield cell.topic, cell.logged, self._data(file, cell)
        raise EOFError("the file ends early")

    def _page(self, file: BinaryIO, number: int) -> bytes:
        file.seek(max(number - 1, 0) * self._page_size)
        page = file.read(self._usable)
        if not number or len(page) < self._usable:
            raise EOFError("the file ends within a message")
        return page

    def _data(self, file: BinaryIO, cell: _Cell) -> bytes:
        data = bytearray(cell.head)
        following = cell.overflow
        while len(data) < cell.size:
            page = self._page(file, following)
            following = int.from_bytes(page[:4], "big")
            data += page[4:]
        return bytes(data[: cell.size])

    def _cells(self, page: bytes) -> Iterator[_Cell]:
        """The leaf's rows, if it is one of the table of messages: a key, two integers and a blob."""
        for index in range(int.from_bytes(page[3:5], "big")):
            start = int.from_bytes(page[8 + 2 * index : 10 + 2 * index], "big")
            (size, row), start = _varints(page, start, 2)
            (_, key_type, *integer_types, data_type), at = _varints(page, start, 5)
            is_blob = data_type >= _FIRST_BLOB_TYPE and data_type % 2 == 0
            if key_type or not is_blob or not set(integer_types) <= set(_INTEGER_SIZES):
                return
            integers = []
            for kind in integer_types:
                stored = page[at : at + _INTEGER_SIZES[kind]]
                integers.append(int.from_bytes(stored, "big", signed=True) if stored else kind - 8)
                at += len(stored)
            topic, logged = integers
            end = start + self._size_in_leaf(size)
            overflow = int.from_bytes(page[end : end + 4], "big")
            yield _Cell(row, topic, logged, min((data_type - _FIRST_BLOB_TYPE) // 2, _MAX_BLOB), page[at:end], overflow)

    def _size_in_leaf(self, size: int) -> int:
        """The file format's rule, which fills the last overflow page where it can."""
        most = self._usable - 35
        least = (self._usable - 12) * 32 // 255 - 23
        if size <= most:
            return size
        remainder = least + (size - least) % (self._usable - 4)
        return remainder if remainder <= most else least


def _varints(page: bytes, at: int, count: int) -> tuple[list[int], int]:
    """Big-endian numbers of seven bits a byte, and where they end. None in a bag needs the ninth byte."""
    numbers = []
    for _ in range(count):
        number = 0
        for byte in page[at : at + 8]:
            number = number << 7 | byte & 0x7F
            at += 1
            if byte < 0x80:
                break
        numbers.append(number)
    return numbers, at
