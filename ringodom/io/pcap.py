"""Captures of Velodyne and Ouster packets."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from ringodom.errors import InputError
from ringodom.navigation.imu import Imu
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from . import ouster, velodyne
from .clock import scan_times
from .datagrams import Datagram, read_datagrams
from .makers import maker_of_packet, not_decoded
from .recording import Recording

_SURVEYED_PACKETS = 1000  # of LiDARs, at the start of a capture


class Capture(Recording):
    """A pcap or pcapng file, or several that follow each other. `source` picks one of several sensors."""

    def __init__(self, path: Path, files: list[Path], source: str | None = None) -> None:
        super().__init__(path, "pcap")
        self._files = files
        self._source, self._maker = self._choose(source)
        self._velodyne = velodyne.VelodyneDecoder(files[0], self.warn_once)
        self._metadata: str | None = None
        self._find_sensor(None)

    def __iter__(self) -> Iterator[Scan]:
        decoder = self._velodyne if self._maker == "Velodyne" else self._ouster()
        for scan, time in scan_times(decoder.scans(self._packets(), str(self.path)), self.warn_once):
            yield replace(scan, timestamp=time)

    def use_sensor(self, chosen: str | Path | Sensor) -> None:
        self._find_sensor(chosen)

    def imu(self) -> Imu | None:
        if self._maker != "Ouster":
            return None
        decoder = self._ouster()
        address = self._source.rpartition(":")[0]
        packets = ((each.time, each.payload) for each in self._datagrams() if each.address == address)
        return decoder.imu(packets, f"{self.path} IMU packets")

    def details(self) -> dict[str, Any]:
        return self._unit_details() | {"packets": self._maker, "source": self._source}

    def _choose(self, wanted: str | None) -> tuple[str, str]:
        """The source, and its maker."""
        marked = ((each.source, _maker_of(each.payload)) for each in self._datagrams())
        counts = Counter(islice(((source, maker) for source, maker in marked if maker), _SURVEYED_PACKETS))
        if not counts:
            raise InputError(f"{self.path}: holds no data packets of a Velodyne or an Ouster LiDAR")
        makers = {source: maker for (source, maker), count in counts.items() if 50 * count > max(counts.values())}
        decoded = [source for source, maker in makers.items() if maker in ("Velodyne", "Ouster")]
        if wanted not in makers and (wanted or len(decoded) > 1):
            raise InputError(f"{self.path}: holds packets of {', '.join(makers)}; choose one with --topic")
        source = wanted or (decoded or list(makers))[0]
        if source not in decoded:
            raise not_decoded(str(self.path), makers[source])
        return source, makers[source]

    def _find_sensor(self, chosen: str | Path | Sensor | None) -> None:
        if self._maker == "Velodyne":
            self.sensor = self._velodyne.identify(self._packets(), chosen)
        else:
            self._metadata = ouster.find_metadata(self._files[0], chosen)
            self.sensor = self._ouster().sensor if self._metadata else None

    def _ouster(self) -> ouster.OusterDecoder:
        return ouster.OusterDecoder.from_json(self._metadata, self.path)

    def _packets(self) -> Iterator[velodyne.Packet]:
        return ((each.time, each.payload) for each in self._datagrams() if each.source == self._source)

    def _datagrams(self) -> Iterator[Datagram]:
        for file in self._files:
            yield from read_datagrams(file, self.warn_once)


def _maker_of(payload: bytes) -> str | None:
    if velodyne.is_data(payload):
        return "Velodyne"
    return maker_of_packet(payload) or ("Ouster" if ouster.is_data(payload) else None)
