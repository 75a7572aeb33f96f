"""Velodyne's data packets, wherever they come from."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ringodom.errors import InputError, reading
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from . import velodyne_models as models
from .beams import is_velodyne_calibration, read_velodyne_calibration, velodyne_beams
from .clock import Stamped
from .fields import fields_of, scan_from_fields
from .recording import files_in
from .sensor_file import find_sensor

PACKET_SIZE = 1206
Packet = tuple[float, bytes]  # the host's time, and the UDP payload

_SURVEYED_PACKETS = 40
_FULL_TURN = 36000  # hundredths of a degree
_BLIND_SECTOR = 3000  # a step in azimuth that is more than any packet spans
_MAX_TURN_SECONDS = 0.3
_HOUR = 3600  # seconds after which the sensor's clock starts again


def is_data(payload: bytes) -> bool:
    return len(payload) == PACKET_SIZE and payload[0] == 0xFF


class VelodyneDecoder:
    """`identify` the unit first. `source` is the recording, beside which an HDL-64E's calibration may lie."""

    def __init__(self, source: Path, report: Callable[[str], None]) -> None:
        self.sensor: Sensor | None = None
        self._source = source
        self._report = report
        self._config: Any = None
        self._problem = "holds no Velodyne data packets"
        self._factory_bytes = b""  # the last of each packet, as they should be

    def identify(self, packets: Iterable[Packet], chosen: str | Path | Sensor | None = None) -> Sensor | None:
        """Find the model and its calibration from the first packets. A chosen model or calibration file wins."""
        import velodyne_decoder as library

        payloads = (payload for _, payload in packets if is_data(payload))
        first = list(islice(payloads, _SURVEYED_PACKETS))
        if not first:
            return None
        file = Path(chosen).expanduser() if isinstance(chosen, str | Path) else None
        calibration = read_velodyne_calibration(file) if file and is_velodyne_calibration(file) else None
        model = self._model_of(first, None if calibration or chosen is None else find_sensor(chosen).name)
        if model is None:
            self._problem = (
                f"its packets are of no known Velodyne model (byte {first[0][-1]:#x}); name it with --sensor"
            )
            return None
        if model.byte is None:
            variant = library.Model.__members__[models.hdl64_variant(first)]
            calibration = (
                calibration or self._calibration_beside() or models.calibration_in_packets(chain(first, payloads))
            )
            if calibration is None:
                self._problem = (
                    "holds HDL-64E packets, and no calibration could be read from them; "
                    "give the unit's db.xml or YAML calibration with --sensor FILE"
                )
                return None
        else:
            variant = library.Model.__members__[model.decoder]
            calibration = calibration or yaml.safe_load(library.Calibration.default_calibs[variant].to_string())
            self._factory_bytes = _missing_return_mode(first[0]) + bytes([model.byte])
        if len(calibration["lasers"]) != model.lasers:
            raise InputError(
                f"{chosen}: calibrates {len(calibration['lasers'])} lasers, not the {model.lasers} of {self._source}"
            )
        with reading(chosen or self._source, "the calibration cannot be used"):
            parsed = library.Calibration.from_string(yaml.safe_dump(calibration))
            self.sensor = velodyne_beams(calibration, model.name)
        self._config = library.Config(model=variant, calibration=parsed, max_range=400)
        return self.sensor

    def require_calibration(self) -> None:
        if self._config is None:
            raise InputError(f"{self._source}: {self._problem}")

    def scans(self, packets: Iterable[Packet], name: str) -> Iterator[Stamped[Scan]]:
        """Cut a stream into turns. Stamps are the host's, since the sensor's clock starts again every hour."""
        self.require_calibration()
        for number, turn in enumerate(_turns(packet for packet in packets if is_data(packet[1]))):
            scan_name = f"{name} scan {number}"
            yield Stamped(self.scan_of(turn, scan_name), scan_name, turn[-1][0])

    def scan_of(self, packets: list[Packet], name: str) -> Scan:
        """The points' times are on the host's clock, counted by the sensor's from the last packet."""
        import velodyne_decoder as library

        if not packets:
            return Scan.from_points(np.zeros((0, 4)), name=name)
        kept = PACKET_SIZE - len(self._factory_bytes)
        with reading(name, "its packets cannot be decoded"):
            mended = [library.VelodynePacket(time, payload[:kept] + self._factory_bytes) for time, payload in packets]
            stamps, records = library.ScanDecoder(self._config).decode(library.PacketVector(mended), True)
        fields = fields_of(records)
        fields["time"] = (fields["time"].astype(float) + _HOUR / 2) % _HOUR - _HOUR / 2 + stamps.host
        return replace(scan_from_fields(fields, name, stamps.host), sensor=self.sensor)

    def _model_of(self, payloads: list[bytes], chosen_name: str | None) -> models.Model | None:
        evident = models.model_by_packets(payloads)
        chosen = models.model_named(chosen_name) if chosen_name else None
        if chosen and evident and chosen.period != evident.period:
            self._report(f"{self._source}: is decoded as {chosen.name}, but its packets are like a {evident.name}'s")
        claimed = models.model_by_byte(payloads[0])
        if not chosen and evident and evident.byte and claimed and claimed != evident:
            self._report(
                f"{self._source}: the packets' model byte says {claimed.name}, but their timing and layout are "
                f"a {evident.name}'s; decoding them as that"
            )
        return chosen or evident

    def _calibration_beside(self) -> dict[str, Any] | None:
        """A file named like the recording, or Velodyne's own name for it."""
        folder = self._source if self._source.is_dir() else self._source.parent
        files = files_in(folder, ".xml", ".yaml", ".yml") if folder.is_dir() else []
        for stem in (self._source.stem, "db"):
            for file in files:
                if file.stem == stem and is_velodyne_calibration(file):
                    return read_velodyne_calibration(file)
        return None


def _missing_return_mode(payload: bytes) -> bytes:
    """Early firmware leaves this byte blank too."""
    if 0x37 <= payload[-2] <= 0x3B:
        return b""
    return b"\x39" if models.is_dual(payload) else b"\x37"


def _turns(packets: Iterable[Packet]) -> Iterator[list[Packet]]:
    """A turn ends with the packet that passes the first one's azimuth.

    A unit that is set to a narrow field of view sends nothing in its blind sector, and its turns end there.
    """
    turn: list[Packet] = []
    swept = 0
    blind_from = None
    for packet in _without_repeats(packets):
        step = _azimuth_step(turn[-1][1], packet[1]) if turn else 0
        at_blind_sector = False
        if step > _BLIND_SECTOR:  # lost packets leave such a step too, but not at one azimuth turn after turn
            azimuth = models.azimuth_of(turn[-1][1])
            again = blind_from is not None and abs(_wrapped(azimuth - blind_from)) < _BLIND_SECTOR / 2
            at_blind_sector = again or swept + step >= _FULL_TURN - _BLIND_SECTOR or step > _FULL_TURN / 2
            blind_from = azimuth
        if turn and (at_blind_sector or swept >= _FULL_TURN or _is_overdue(turn[0], packet)):
            yield turn
            turn = []
            swept = 0
        turn.append(packet)
        swept += 0 if at_blind_sector else step
    if turn:
        yield turn


def _is_overdue(first: Packet, packet: Packet) -> bool:
    """By both clocks, so that one wrong stamp does not split a turn."""
    by_sensor = (models.microseconds_of(packet[1]) - models.microseconds_of(first[1])) / 1e6 % _HOUR
    return min(abs(packet[0] - first[0]), by_sensor) > _MAX_TURN_SECONDS


def _without_repeats(packets: Iterable[Packet]) -> Iterator[Packet]:
    """A capture on several interfaces holds each packet more than once."""
    previous = None
    for packet in packets:
        if packet[1] != previous:
            yield packet
        previous = packet[1]


def _azimuth_step(payload: bytes, following: bytes) -> int:
    """Slightly negative for two packets that changed places."""
    step = (models.azimuth_of(following) - models.azimuth_of(payload)) % _FULL_TURN
    return step - _FULL_TURN if step > _FULL_TURN - _BLIND_SECTOR / 2 else step


def _wrapped(angle: int) -> int:
    return (angle + _FULL_TURN // 2) % _FULL_TURN - _FULL_TURN // 2
