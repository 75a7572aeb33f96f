"""Arrays that are computed once and kept on disk.

A file's name is the hash of everything that decides its content, and it appears whole or not at all. So an interrupted
run keeps the files that it finished, and two writers can only replace one file with an equal one.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, cast

import numpy as np

from ringodom.files import write_array
from ringodom.io.recording import FileRecording
from ringodom.progress import track
from ringodom.scan.encoder import CHANNELS, ENCODING_VERSION, encode
from ringodom.scan.sensor import Sensor

CHUNK = 32  # scans a file
_PIECES = 8
_PIECE_BYTES = 1024


def default_folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("RINGODOM_CACHE") or home / "ringodom")


def digest(*settings: Any, files: Iterable[Path] = ()) -> str:
    stamps = [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return hashlib.sha256(json.dumps([settings, stamps]).encode()).hexdigest()[:24]


def fingerprint(file: Path) -> str | None:
    """A short hash of a file's size and of pieces from all over it. None if it holds too little to be told apart."""
    try:
        size = file.stat().st_size
        content = hashlib.sha256(str(size).encode())
        with file.open("rb", buffering=0) as stream:
            for piece in range(_PIECES):
                stream.seek(size * piece // _PIECES)
                content.update(stream.read(_PIECE_BYTES))
    except OSError:
        return None  # the reader warns of it
    return content.hexdigest()[:12] if size >= _PIECE_BYTES else None


def cached(path: Path, compute: Callable[[], np.ndarray]) -> np.ndarray:
    """The array in `path`, memory-mapped. A missing or damaged file is computed anew."""
    try:
        return np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        write_array(path, compute())
        return np.load(path, mmap_mode="r")


class MatrixCache:
    """A recording's matrices. They stay on disk, so memory does not grow with the recording."""

    def __init__(self, recording: FileRecording, sensor: Sensor, columns: int, folder: Path) -> None:
        self._recording = recording
        self._sensor = sensor
        self._columns = columns
        chunks = (recording.files[start : start + CHUNK] for start in range(0, len(recording), CHUNK))
        names = (digest(ENCODING_VERSION, sensor.to_dict(), columns, files=files) for files in chunks)
        self._paths = [folder / "matrices" / f"{name}.npy" for name in names]
        self._header_sizes: dict[int, int] = {}  # of the chunks that were found whole

    def fill(self) -> None:
        for chunk in track(range(len(self._paths)), f"Encoding {self._recording.path.name}", len(self._paths)):
            self._chunk(chunk)

    def __getitem__(self, index: int) -> np.ndarray:
        return self.rows(index, slice(None))

    def rows(self, index: int, rings: slice) -> np.ndarray:
        """Some consecutive rings of one matrix. Plain reads take a fifth of the time that mapping the chunk does."""
        chunk, place = divmod(index, CHUNK)
        if chunk not in self._header_sizes or not self._paths[chunk].exists():
            self._header_sizes[chunk] = cast(np.memmap, self._chunk(chunk)).offset
        beams = self._sensor.beams
        first, end, _ = rings.indices(beams)
        matrix = np.empty((len(CHANNELS), end - first, self._columns), np.float32)
        with self._paths[chunk].open("rb", buffering=0) as file:
            for number, channel in enumerate(matrix):
                row = (place * len(CHANNELS) + number) * beams + first
                file.seek(self._header_sizes[chunk] + row * channel[0].nbytes)
                if file.readinto(channel.data) != channel.nbytes:
                    return np.array(self._chunk(chunk)[place, :, rings])  # it is damaged, and is made anew
        return matrix

    def _chunk(self, chunk: int) -> np.ndarray:
        scans = (self._recording[i] for i in range(chunk * CHUNK, min((chunk + 1) * CHUNK, len(self._recording))))
        return cached(
            self._paths[chunk], lambda: np.stack([encode(s, self._sensor, self._columns).channels for s in scans])
        )
