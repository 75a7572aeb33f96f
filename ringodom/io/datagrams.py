"""The UDP datagrams of a pcap or pcapng file."""

import socket
import struct
from collections.abc import Callable, Iterator
from io import BufferedReader, FileIO
from pathlib import Path
from typing import Any, NamedTuple

from ringodom.errors import reading

_MAX_RECORD = 1 << 24  # bytes
_MAX_PENDING = 64  # datagrams that wait for their other fragments


class Datagram(NamedTuple):
    time: float  # on the capturing host's clock
    address: str  # the sender's
    port: int  # the receiver's
    payload: bytes

    @property
    def source(self) -> str:
        return f"{self.address}:{self.port}"


def read_datagrams(path: Path, report: Callable[[str], None]) -> Iterator[Datagram]:
    """Datagrams larger than the link's frames, such as Ouster's, are put together again."""
    import dpkt

    layers = {0: dpkt.loopback.Loopback, 101: dpkt.ip.IP, 113: dpkt.sll.SLL, 228: dpkt.ip.IP, 276: dpkt.sll2.SLL2}
    fragments = _Fragments()
    with reading(path, "not a pcap file"):
        file = _Bounded(path)
    with file:
        with reading(path, "not a pcap file"):
            reader = dpkt.pcap.UniversalReader(file)
        layer = layers.get(reader.datalink(), dpkt.ethernet.Ethernet)
        try:
            for time, frame in reader:
                try:
                    outer = layer(frame)
                except (dpkt.UnpackError, AttributeError, IndexError):
                    continue
                ip = outer if isinstance(outer, dpkt.ip.IP) else outer.data
                if not isinstance(ip, dpkt.ip.IP) or ip.p != socket.IPPROTO_UDP:
                    continue
                udp = fragments.add(ip)
                if udp is not None and len(udp) >= 8:
                    (port,) = struct.unpack_from(">H", udp, 2)
                    yield Datagram(float(time), socket.inet_ntoa(ip.src), port, udp[8:])
        except (dpkt.UnpackError, ValueError):
            file.damaged = True
        if file.damaged:
            report(f"{path}: is cut short or damaged; reading it up to there")


class _Fragments:
    def __init__(self) -> None:
        self._pending: dict[tuple[bytes, int], dict[int, bytes]] = {}
        self._sizes: dict[tuple[bytes, int], int] = {}

    def add(self, ip: Any) -> bytes | None:
        """The whole datagram, with its UDP header, once this IP packet completes it."""
        data = bytes(ip.data)
        if not ip.mf and not ip.offset:
            return data
        key = (ip.src, ip.id)
        start = (ip._flags_offset & 0x1FFF) * 8
        pieces = self._pending.setdefault(key, {})
        pieces[start] = data
        if not ip.mf:
            self._sizes[key] = start + len(data)
        if sum(map(len, pieces.values())) == self._sizes.get(key):
            self._forget(key)
            return b"".join(pieces[offset] for offset in sorted(pieces))
        if len(self._pending) > _MAX_PENDING:
            self._forget(next(iter(self._pending)))
        return None

    def _forget(self, key: tuple[bytes, int]) -> None:
        del self._pending[key]
        self._sizes.pop(key, None)


class _Bounded(BufferedReader):
    """A capture whose records may claim any length. Notes a read that comes up short."""

    damaged = False

    def __init__(self, path: Path) -> None:
        super().__init__(FileIO(path))

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= _MAX_RECORD:
            raise ValueError("a record of impossible length")
        data = super().read(size)
        self.damaged = self.damaged or 0 < len(data) < size
        return data
