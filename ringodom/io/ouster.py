"""Ouster's packets and OSF files, through ouster-sdk. Points are in the sensor's frame, and times on its own clock."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, OptionError, first_line, reading, require
from ringodom.navigation.imu import Imu
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .beams import is_ouster_metadata, ouster_beams
from .clock import Stamped, scan_times, usable_rows
from .fields import scan_from_fields
from .imu import imu_from_samples
from .recording import Recording, files_in
from .text import read_text

_COLUMNS = 16  # in a packet, in every profile
_MIN_PACKET = 1280  # bytes: 16 beams in the low data rate profile


def is_data(payload: bytes) -> bool:
    """Ouster's packets have no mark. They are told by the numbers of their columns, which count up."""
    if len(payload) < _MIN_PACKET:
        return False
    for header, footer in ((32, 32), (0, 0)):  # the legacy profile has neither
        stride, rest = divmod(len(payload) - header - footer, _COLUMNS)
        numbers = [payload[header + k * stride + 8 :][:2] for k in range(3)]
        first, second, third = (int.from_bytes(number, "little") for number in numbers)
        if not rest and third - second == second - first == 1:
            return True
    return False


def find_metadata(recording: Path, chosen: object = None) -> str | None:
    """The text of the unit's JSON: the chosen file, or else the one beside the recording with the likest name."""
    if isinstance(chosen, str | Path) and str(chosen).lower().endswith(".json"):
        return read_text(Path(chosen).expanduser())
    candidates = [file for file in files_in(recording.parent, ".json") if is_ouster_metadata(file)]
    likeness = [_shared_start(file.name, recording.name) for file in candidates]
    best = [file for file, length in zip(candidates, likeness, strict=True) if length == max(likeness)]
    return read_text(best[0]) if len(best) == 1 else None


def _shared_start(one: str, other: str) -> int:
    return next((index for index, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), len(one))


class OusterDecoder:
    def __init__(self, info: Any) -> None:
        self._core = require("ouster.sdk.core", "ouster")
        self._info = info
        self._format = self._core.PacketFormat(info)
        self._to_points = self._core.XYZLut(info)
        self.sensor = ouster_beams(info.to_json_string(), "Ouster metadata")

    @classmethod
    def from_json(cls, metadata: str | None, recording: Path) -> "OusterDecoder":
        if metadata is None:
            raise InputError(
                f"{recording}: holds Ouster packets, which need the unit's metadata: "
                "put its JSON file beside it under the same name, or give it with --sensor FILE.json"
            )
        core = require("ouster.sdk.core", "ouster")
        core.init_logger("off")
        with reading(recording, "its Ouster metadata (JSON) is damaged"):
            return cls(core.SensorInfo(metadata))

    def scans(self, packets: Iterable[tuple[float, bytes]], name: str) -> Iterator[Stamped[Scan]]:
        batcher = self._core.FrameBatcher(self._info)
        frame = self._core.LidarFrame(self._info)
        packet = self._core.LidarPacket(self._format)
        count = 0
        other_size = None
        for host_time, payload in packets:
            if len(payload) != self._format.lidar_packet_size:
                other_size = len(payload)
                continue
            packet.buf[:] = np.frombuffer(payload, np.uint8)
            packet.host_timestamp = max(int(host_time * 1e9), 1)
            with reading(name, "its Ouster packets cannot be decoded"):
                complete = batcher.batch(packet, frame)
            if complete:
                yield self.stamped(frame, f"{name} scan {count}")
                frame = self._core.LidarFrame(self._info)
                count += 1
        if (frame.status & 1).any():  # the capture ended within a turn
            yield self.stamped(frame, f"{name} scan {count}")
        elif not count and other_size:
            raise InputError(
                f"{name}: its packets have {other_size} bytes, and the Ouster metadata (JSON) describes packets of "
                f"{self._format.lidar_packet_size}; it is of another unit or another mode"
            )

    def stamped(self, frame: Any, name: str) -> Stamped[Scan]:
        """The first return of each pixel, beam by beam. The scan's stamp is that of its first column."""
        measured = (frame.status & 1).astype(bool)
        ranges = frame.field("RANGE") * measured
        points = self._to_points(ranges).reshape(-1, 3)
        points[ranges.ravel() == 0] = 0
        nanoseconds = frame.timestamp.astype(np.int64)
        start = nanoseconds[measured.argmax()]
        offsets = np.where(measured, (nanoseconds - start) / 1e9, np.nan)
        fields = dict(zip("xyz", points.T, strict=True))
        fields |= {key.lower(): frame.field(key).ravel() for key in ("REFLECTIVITY",) if key in frame.fields}
        fields["ring"] = np.repeat(np.arange(frame.h), frame.w)
        fields["time"] = np.tile(offsets, frame.h)
        return Stamped(replace(scan_from_fields(fields, name), sensor=self.sensor), name, float(start / 1e9))

    def imu(self, packets: Iterable[tuple[float, bytes]], name: str) -> Imu | None:
        """In the sensor's frame. None if no IMU packets were recorded."""
        packet = self._core.ImuPacket(self._format)
        stamps = array("d")
        rates = array("d")
        forces = array("d")
        for _, payload in packets:
            if len(payload) == self._format.imu_packet_size:
                packet.buf[:] = np.frombuffer(payload, np.uint8)
                stamps.extend(packet.timestamp() / 1e9)
                rates.extend(packet.gyro().ravel())
                forces.extend(packet.accel().ravel())
        if not stamps:
            return None
        times = np.array(stamps)
        rows = usable_rows(times, name)
        imu = imu_from_samples(
            times[rows], None, np.reshape(rates, (-1, 3))[rows], np.reshape(forces, (-1, 3))[rows], "", name
        )
        return imu.mounted(self._info.imu_to_sensor_transform[:3, :3])


class OsfFile(Recording):
    """`serial` picks one of several sensors."""

    def __init__(self, path: Path, serial: str | None = None) -> None:
        super().__init__(path, "osf")
        units = self._open().sensor_info
        serials = [str(unit.sn) for unit in units]
        if not units:
            raise InputError(
                f"{path}: truncated, or holds no LiDAR: the sensors' metadata, which ends an OSF file, is missing"
            )
        if serial not in serials and (serial or len(units) > 1):
            raise OptionError(f"{path}: holds the sensors {', '.join(serials)}; choose one with --topic")
        self._serial = serial or serials[0]
        self._decoder = OusterDecoder(units[serials.index(self._serial)])
        self.sensor: Sensor = self._decoder.sensor

    def __iter__(self) -> Iterator[Scan]:
        for scan, time in scan_times(self._stamped_scans(), self.warn_once):
            yield replace(scan, timestamp=time)

    def details(self) -> dict[str, Any]:
        return self._unit_details() | {"serial": self._serial}

    def _stamped_scans(self) -> Iterator[Stamped[Scan]]:
        frames = (frame for frames in self._open() for frame in frames if frame is not None)
        own = (frame for frame in frames if str(frame.sensor_info.sn) == self._serial)
        try:
            for number, frame in enumerate(own):
                yield self._decoder.stamped(frame, f"{self.path} scan {number}")
        except (RuntimeError, ValueError) as error:
            self.warn_once(f"{self.path}: is cut short or damaged ({first_line(error)}); reading it up to there")

    def _open(self) -> Any:
        require("ouster.sdk.core", "ouster").init_logger("off")
        osf = require("ouster.sdk.osf", "ouster")
        with reading(self.path, "truncated, or not an OSF file"):
            return osf.OsfFrameSetSource(str(self.path))
