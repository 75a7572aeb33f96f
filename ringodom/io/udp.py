"""A live Velodyne stream."""

import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, tee
from pathlib import Path
from queue import Empty, Queue
from time import monotonic, time
from urllib.parse import parse_qs, urlsplit

from ringodom.errors import InputError, first_line, warn
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .recording import Recording
from .senders import SenderFilter
from .velodyne import Packet, VelodyneDecoder, is_data

_POLL = 0.2  # seconds
_SILENCE_NOTICE = 5.0


class LiveSensor(Recording):
    """`udp://HOST:PORT[?timeout=SECONDS]`. It yields the newest scan, and drops those that nobody had time for.

    With a timeout, it ends after that much silence. `sender` picks one of several sensors: `ADDRESS` or `ADDRESS:PORT`.
    """

    live = True

    def __init__(self, url: str, sender: str | None = None) -> None:
        super().__init__(Path(url), "udp")
        self.dropped = 0
        self._url = url
        self._sender = sender
        self._chosen: str | Path | Sensor | None = None
        try:
            parts = urlsplit(url)
            self._address = (parts.hostname or "", parts.port or 2368)
            self._timeout = float(parse_qs(parts.query).get("timeout", ["inf"])[0])
        except ValueError as error:
            raise InputError(f"{url}: is not of the form udp://HOST:PORT?timeout=SECONDS") from error

    def use_sensor(self, chosen: str | Path | Sensor) -> None:
        self._chosen = chosen

    def __iter__(self) -> Iterator[Scan]:
        newest: Queue[Scan | Exception] = Queue()
        stop = threading.Event()
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
            port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 23)
            port.settimeout(_POLL)
            try:
                port.bind(self._address)
            except OSError as error:
                raise InputError(f"{self._url}: cannot listen there: {first_line(error)}") from error
            print(f"listening on {self._url}", file=sys.stderr, flush=True)
            receiver = threading.Thread(target=self._receive, args=(port, newest, stop), daemon=True)
            receiver.start()
            try:
                while receiver.is_alive() or not newest.empty():
                    try:
                        item = newest.get(timeout=_POLL)
                    except Empty:
                        continue
                    if isinstance(item, Exception):
                        raise item
                    yield item
            finally:
                stop.set()
                receiver.join()

    def _receive(self, port: socket.socket, newest: Queue[Scan | Exception], stop: threading.Event) -> None:
        try:
            for scan in self._scans(self._packets(port, stop)):
                with suppress(Empty):
                    newest.get_nowait()
                    self.dropped += 1
                newest.put(scan)
        except Exception as error:  # raised again by the reader
            newest.put(error)

    def _scans(self, packets: Iterator[Packet]) -> Iterator[Scan]:
        """Stamps are this host's own, so no scan is held back to check them."""
        decoder = VelodyneDecoder(self.path, self.warn_once)
        first = next(packets, None)
        if first is None:
            return
        surveyed, packets = tee(chain([first], packets))
        self.sensor = decoder.identify(surveyed, self._chosen)
        del surveyed  # or it would keep every packet
        for entry in decoder.scans(packets, self._url):
            yield replace(entry.item, timestamp=entry.stamp)

    def _packets(self, port: socket.socket, stop: threading.Event) -> Iterator[Packet]:
        heard = monotonic()
        told = False
        senders = SenderFilter(self._url, self._sender)
        while not stop.is_set() and monotonic() - heard < self._timeout:
            with suppress(TimeoutError):
                payload, sender = port.recvfrom(2048)
                if is_data(payload) and senders.accepts(sender):
                    heard = monotonic()
                    yield time(), payload
            if not told and monotonic() - heard > _SILENCE_NOTICE:
                told = True
                origin = f" from {self._sender}" if self._sender else ""
                warn(f"{self._url}: no Velodyne packets{origin} for {_SILENCE_NOTICE:.0f} s; still listening")
        senders.check_heard()
