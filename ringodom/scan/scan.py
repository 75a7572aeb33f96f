"""One turn of a spinning sensor, or one frame of any other."""

from dataclasses import dataclass, replace

import numpy as np

from ringodom.errors import InputError
from ringodom.geometry.se3 import moved
from ringodom.kernels import kernel

from .sensor import Sensor


@dataclass(frozen=True)
class Scan:
    """Points in the cloud's frame, in the order they were stored. Invalid points keep their place."""

    xyzi: np.ndarray  # (N, 4) float32, contiguous; intensity runs from 0 to 1, and is 0 where there is none
    timestamp: float | None = None  # seconds
    ring: np.ndarray | None = None  # (N,) the driver's beam numbers, in any order of elevation
    times: np.ndarray | None = None  # (N,) each point's time as stored, in any unit and from any origin
    sensor: Sensor | None = None  # set when the recording says which sensor it came from
    name: str = "scan"
    fields: tuple[str, ...] = ("x", "y", "z", "intensity")  # as the file names them
    companions: tuple[tuple["Scan", np.ndarray], ...] = ()  # other LiDARs' scans of this time, each with T_this_other
    T_cloud_sensor: np.ndarray | None = None  # set when the recording says where the sensor sits in the cloud's frame

    @classmethod
    def from_points(
        cls,
        points: np.ndarray,
        timestamp: float | None = None,
        *,
        ring: np.ndarray | None = None,
        times: np.ndarray | None = None,
        name: str = "scan",
    ) -> "Scan":
        """A scan from (N, 3) positions or (N, 4) positions and intensities of 0–1, 0–255 or 16 bits."""
        points = np.asarray(points)
        if points.size == 0:
            points = np.zeros((0, 4), np.float32)
        if points.ndim != 2 or points.shape[1] not in (3, 4) or points.dtype.kind not in "fiu":
            raise InputError(f"{name}: expected numbers of shape (N, 3) or (N, 4), got {points.dtype} {points.shape}")
        ring, times = (None if values is None else np.asarray(values) for values in (ring, times))
        for field, values in (("ring", ring), ("times", times)):
            if values is not None and values.shape != (len(points),):
                raise InputError(f"{name}: {field} has shape {values.shape} for {len(points)} points")
        with np.errstate(over="ignore", invalid="ignore"):
            if points.shape[1] == 3:
                xyzi = np.zeros((len(points), 4), np.float32)
                xyzi[:, :3] = points
            else:
                xyzi = np.require(points, np.float32, ["C", "W", "A"])
                scale = _intensity_scale(xyzi[:, 3])
                if scale != 1:
                    xyzi = xyzi.copy()
                    xyzi[:, 3] /= scale
        return cls(xyzi, timestamp, ring, times, name=name)

    def __len__(self) -> int:
        return len(self.xyzi)

    @property
    def points(self) -> np.ndarray:
        return self.xyzi[:, :3]

    @property
    def intensity(self) -> np.ndarray:
        return self.xyzi[:, 3]

    @property
    def valid(self) -> np.ndarray:
        """Which points are finite and off the origin."""
        x, y, z = self.points.T
        return np.isfinite(x) & np.isfinite(y) & np.isfinite(z) & ((x != 0) | (y != 0) | (z != 0))

    def turned(self, rotation: np.ndarray) -> "Scan":
        xyzi = self.xyzi.copy()
        with np.errstate(invalid="ignore", over="ignore"):
            xyzi[:, :3] = self.points @ rotation.T.astype(np.float32)
        return replace(self, xyzi=xyzi)

    def transformed(self, T_new_cloud: np.ndarray) -> "Scan":
        """The scan in another frame. Points at the origin, which are invalid, become NaN."""
        return replace(self, xyzi=_transform(self.xyzi, np.ascontiguousarray(T_new_cloud, float)))

    def select(self, which: np.ndarray) -> "Scan":
        """The scan of the points that a mask or an index array picks."""
        indices = which if _is_index_array(which) else np.arange(len(self))[which]
        ring, times = (None if values is None else values[indices] for values in (self.ring, self.times))
        return replace(self, xyzi=self.xyzi.take(indices, axis=0), ring=ring, times=times)  # faster than indexing


def as_scan(scan: Scan | np.ndarray, timestamp: float | None = None) -> Scan:
    if not isinstance(scan, Scan):
        return Scan.from_points(scan, timestamp)
    return scan if timestamp is None else replace(scan, timestamp=timestamp)


def _is_index_array(which: object) -> bool:
    """Whether `take` reads it as indexing does. It would misread a mask, or the tuple that `np.nonzero` gives."""
    return isinstance(which, np.ndarray) and which.dtype.kind == "i"


def _intensity_scale(intensity: np.ndarray) -> float:
    sample = intensity[:: max(1, len(intensity) // 2000) | 1]
    top = sample[np.isfinite(sample)].max(initial=0)
    return 1 if top <= 1.5 else 255 if top <= 256 else 65535


@kernel
def _transform(xyzi: np.ndarray, T: np.ndarray) -> np.ndarray:
    result = np.empty(xyzi.shape, np.float32)
    for i in range(len(xyzi)):
        x, y, z = xyzi[i, 0], xyzi[i, 1], xyzi[i, 2]
        if x == 0 and y == 0 and z == 0:
            x = np.float32(np.nan)
        result[i, 0], result[i, 1], result[i, 2] = moved(T, x, y, z)
        result[i, 3] = xyzi[i, 3]
    return result
