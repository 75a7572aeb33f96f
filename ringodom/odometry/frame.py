"""A scan on its way through odometry."""

from dataclasses import dataclass, field

import numpy as np

from ringodom.errors import warn
from ringodom.scan.encoder import HIT, Matrix, encode, encode_polar
from ringodom.scan.profiles import PROFILES
from ringodom.scan.recognition import MIN_POINTS, SensorCheck
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor, Sweep
from ringodom.scan.timing import UnusableTimesError, point_times

PERIOD = 0.1  # seconds between scans that have no timestamps


@dataclass
class Frame:
    """Encodes the scan once for each width that is asked for. `time` is the instant that its pose refers to."""

    scan: Scan
    sensor: Sensor
    number: int
    time: float
    empty: bool = False
    companions: list[tuple["Frame", np.ndarray]] = field(default_factory=list)
    _offsets: np.ndarray | None = None
    _sweep: Sweep | None = None
    _matrices: dict[int, Matrix] = field(default_factory=dict)

    def parts(self) -> list[tuple["Frame", np.ndarray]]:
        """This frame and the other LiDARs', each with `T_this_part`."""
        return [(self, np.eye(4)), *self.companions]

    def matrix(self, columns: int) -> Matrix:
        if columns not in self._matrices:
            if (other := next(iter(self._matrices.values()), None)) is None:
                self._matrices[columns] = encode(self.scan, self.sensor, columns)
            else:
                rows = other.cells // other.columns
                self._matrices[columns] = encode_polar(other.polar, self.scan.intensity, rows, self.sensor, columns)
        return self._matrices[columns]

    @property
    def skewed(self) -> bool:
        return self._offsets is not None or self._sweep is not None

    def point_offsets(self, matrix: Matrix, points: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Seconds from `time` at which these points of a skewed scan were measured."""
        if self._sweep is not None:
            return self._sweep.offsets(matrix.polar.turn[points])
        assert self._offsets is not None
        return self._offsets[points]

    def cell_offsets(self, matrix: Matrix, cells: np.ndarray) -> np.ndarray:
        if self._sweep is not None:
            return self._sweep.offsets((cells % matrix.columns + 0.5) / matrix.columns)
        return matrix.cell_means(self.point_offsets(matrix)).ravel()[cells]


class Framer:
    """Makes frames of scans: recognises the sensor, keeps the clock running forwards, and finds the points' times."""

    def __init__(self, sensor: Sensor | None, deskew: bool) -> None:
        self.check, self._deskew = SensorCheck(sensor), deskew
        self._count, self._time, self._stamp, self._period = 0, -PERIOD, -np.inf, PERIOD
        self._others: list[Framer] = []
        self._warned: set[str] = set()

    def frame(self, scan: Scan, columns: int) -> Frame:
        self.check.see(scan)
        frame = Frame(scan, self.check.sensor or PROFILES["kitti"], self._count, 0.0, empty=not self.check.settled)
        frame.empty = frame.empty or int(frame.matrix(columns).channels[HIT].sum()) < MIN_POINTS
        stamp = scan.timestamp
        if scan.times is not None and not frame.empty:
            try:
                offsets, stamp = point_times(scan)
                frame._offsets = offsets if self._deskew else None
            except UnusableTimesError as cause:
                if self._deskew and not frame.sensor.sweep:
                    self._warn_once("times", f"{scan.name}: not deskewed: {cause}")
        if self._deskew and frame._offsets is None:
            frame._sweep = frame.sensor.sweep
        frame.time, self._count = self._tick(scan, stamp), self._count + 1
        self._others += [Framer(None, self._deskew) for _ in scan.companions[len(self._others) :]]
        for framer, (other, T_scan_other) in zip(self._others, scan.companions, strict=False):
            part = framer.frame(other, columns)
            part.time = part.time if abs(part.time - frame.time) < 2 * PERIOD else frame.time  # no common clock
            frame.companions.append((part, np.array(T_scan_other, float)))
        return frame

    def _tick(self, scan: Scan, stamp: float | None) -> float:
        """A stamp that is missing, stands still or goes back is replaced by the last one plus the last period."""
        if stamp is None or not np.isfinite(stamp):
            self._time, self._stamp = self._time + self._period, self._stamp + self._period
            return self._time
        if self._stamp == -np.inf or stamp > self._time:
            self._period = stamp - self._stamp if 0 < stamp - self._stamp < 1 else self._period
            self._time = stamp
        else:
            self._warn_once("clock", f"{scan.name}: its timestamp is not after the last; going on at the last rate")
            self._time += stamp - self._stamp if stamp > self._stamp else self._period
        self._stamp = stamp
        return self._time

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warn(message)
