"""Captures of Velodyne packets."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedReader, FileIO
from pathlib import Path

from ringodom.errors import InputError, reading, warn
from ringodom.scan.scan import Scan

from .recording import Recording
from .velodyne import Packet, decode_packets, is_data


class Capture(Recording):
    """A pcap or pcapng file, or several that follow each other. `source` picks one of several sensors."""

    def __init__(self, path: Path, files: list[Path], source: str | None = None) -> None:
        super().__init__(path, "pcap")
        self._files = files
        datagrams = self._datagrams(quiet=True)
        sources = list(dict.fromkeys(origin for _, (origin, _) in zip(range(1000), datagrams, strict=False)))
        if not sources:
            raise InputError(f"{path}: holds no Velodyne data packets")
        if source not in sources and (source or len(sources) > 1):
            raise InputError(f"{path}: holds packets of {', '.join(sources)}; choose one with --topic")
        self._source = source or sources[0]

    def __iter__(self) -> Iterator[Scan]:
        return decode_packets(
            (packet for origin, packet in self._datagrams() if origin == self._source), str(self.path)
        )

    def _datagrams(self, quiet: bool = False) -> Iterator[tuple[str, Packet]]:
        import dpkt

        layers = {0: dpkt.loopback.Loopback, 101: dpkt.ip.IP, 113: dpkt.sll.SLL, 228: dpkt.ip.IP, 276: dpkt.sll2.SLL2}
        for path in self._files:
            with reading(path, "not a pcap file"):
                file = _Bounded(path)
            with file:
                with reading(path, "not a pcap file"):
                    reader = dpkt.pcap.UniversalReader(file)
                layer = layers.get(reader.datalink(), dpkt.ethernet.Ethernet)
                try:
                    for stamp, frame in reader:
                        with suppress(dpkt.UnpackError, AttributeError, IndexError):
                            outer = layer(frame)
                            ip = outer if isinstance(outer, dpkt.ip.IP) else outer.data
                            if (
                                isinstance(ip, dpkt.ip.IP)
                                and isinstance(ip.data, dpkt.udp.UDP)
                                and is_data(ip.data.data)
                            ):
                                yield f"{socket.inet_ntoa(ip.src)}:{ip.data.dport}", (float(stamp), ip.data.data)
                except (dpkt.UnpackError, ValueError):
                    file.damaged = True
                if file.damaged and not quiet:
                    warn(f"{path}: is cut short or damaged; reading it up to there")


class _Bounded(BufferedReader):
    """A capture whose records may claim any length. Notes a read that comes up short."""

    damaged = False

    def __init__(self, path: Path) -> None:
        super().__init__(FileIO(path))

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= 1 << 24:
            raise ValueError("a record of impossible length")
        data = super().read(size)
        self.damaged = self.damaged or 0 < len(data) < size
        return data
