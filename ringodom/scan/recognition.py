"""Which sensor made a scan: a built-in profile, or beams estimated from the points."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ringodom.errors import InputError, warn

from .profiles import PROFILES
from .rings import MAX_RING_NUMBER
from .scan import Scan
from .sensor import Sensor

MIN_POINTS = 200  # fewer say nothing of their sensor, or of motion
_SAMPLE = 20_000
_BIN = np.radians(0.01)
_OUTSIDE = np.radians(3)
_SECTORS = 45
_MAX_BEAMS = 256


def recognise(scans: Sequence[Scan]) -> Sensor:
    """The sensor of these scans. More scans show more of the beams that mostly look at the sky."""
    if scans[0].sensor is not None:
        return scans[0].sensor
    check_frame(scans[0])
    samples = [_sample(scan) for scan in scans]
    points = np.concatenate([sample.points for sample in samples]).astype(float)
    if len(points) < MIN_POINTS:
        raise InputError(f"{scans[0].name}: has too few valid points to recognise the sensor; name it with --sensor")
    depth, height = np.hypot(points[:, 0], points[:, 1]), points[:, 2]
    rings = [sample.ring for sample in samples if sample.ring is not None]
    ring = np.concatenate(rings) if len(rings) == len(samples) else None
    by_ring = None if ring is None else _beams_of_rings(depth, height, ring)
    candidates = [sensor for sensor in PROFILES.values() if by_ring is None or len(by_ring) <= sensor.beams]
    fits = np.array(profile_fits(scans[0], candidates)) - [1e-4 * sensor.beams for sensor in candidates]
    if fits.max(initial=0) > 0.5:
        return candidates[fits.argmax()]  # of the HDL-64E profiles the first is KITTI's, whose unit the table is of
    elevations = _beams_of_peaks(depth, height) if by_ring is None else by_ring
    for sensor in PROFILES.values():
        if elevations is not None and _same_rings(elevations, sensor):
            return sensor  # single points are off, by deskewing or in a small room, but the rings are in place
    if elevations is None:
        raise InputError(
            f"{scans[0].name}: its points do not lie on the beams of a spinning sensor at the origin; "
            "if they should, name the sensor with --sensor"
        )
    return Sensor(f"estimated-{len(elevations)}", tuple(elevations.tolist()), max_range=200)


class SensorCheck:
    """Settles a stream's sensor at its first scan with points: recognises it, or checks the one that was named."""

    def __init__(self, sensor: Sensor | None) -> None:
        self.sensor, self.settled = sensor, False

    def see(self, scan: Scan) -> None:
        if self.settled or np.count_nonzero(scan.valid) < MIN_POINTS:
            return
        check_frame(scan)
        self.sensor, self.settled = self.sensor or recognise([scan]), True
        x, y, z = _sample(scan, 2000).points.T
        angles, beams = np.arctan2(z - self.sensor.heights.mean(), np.hypot(x, y)), self.sensor.elevations
        if (share := np.sum((angles > beams[0] + _OUTSIDE) | (angles < beams[-1] - _OUTSIDE)) / max(len(z), 1)) > 0.1:
            warn(f"{scan.name}: {share:.0%} of the points lie outside the beams of {self.sensor.name}; is that right?")


def profile_fits(scan: Scan, sensors: Sequence[Sensor]) -> list[float]:
    """For each sensor, 1 if the scan's far points lie on its beams, and about 0 if they fall among them by chance.

    Deskewing moves points off their beams, except in the sector that was measured at the scan's own instant.
    """
    x, y, height = _sample(scan, 5000).points.astype(float).T
    if len(depth := np.hypot(x, y)) < MIN_POINTS:
        return [0.0] * len(sensors)
    far = depth >= np.median(depth)  # near points suffer most from the beams' offsets
    sectors = np.round(np.arctan2(y, x)[far] * (_SECTORS / (2 * np.pi))).astype(int) % _SECTORS
    fits = (_closeness(depth[far], height[far], sensor) for sensor in sensors)
    return [max(fit.mean(), (np.bincount(sectors, fit) / (np.bincount(sectors) + 10)).max() - 0.15) for fit in fits]


def check_frame(scan: Scan) -> None:
    """Refuse points that are plainly not metres around the sensor."""
    points = _sample(scan, 2000).points.astype(float)
    if len(points) < MIN_POINTS:
        return
    centre = np.median(points, axis=0)
    away, spread = np.linalg.norm(centre), np.median(np.linalg.norm(points - centre, axis=1))
    if away > max(10 * spread, 50):
        raise InputError(
            f"{scan.name}: the points lie {away:.0f} m from the origin, as in a map frame, not the sensor's"
        )
    if (typical := np.median(np.linalg.norm(points, axis=1))) > 200:
        unit = "millimetres" if typical > 1500 else "centimetres or millimetres"
        raise InputError(f"{scan.name}: the median range is {typical:.0f}, which looks like {unit}; give metres")


def _sample(scan: Scan, size: int = _SAMPLE) -> Scan:
    """Valid points, drawn at random: a stride could fall in step with the order of firing."""
    if len(scan) > 4 * size:
        scan = scan.select(np.random.default_rng(0).integers(len(scan), size=4 * size))
    valid = np.flatnonzero(scan.valid)
    return scan.select(valid[np.hypot(*scan.points[valid, :2].astype(float).T) > 0.5])


def _closeness(depth: np.ndarray, height: np.ndarray, sensor: Sensor) -> np.ndarray:
    """1 for a point on a beam, down to −1 for one half way between two."""
    beams = np.array(sensor.elevations[::-1])
    angles = np.arctan2(height - sensor.heights[0], depth)
    above = np.clip(np.searchsorted(beams, angles), 1, len(beams) - 1)
    miss = np.minimum(np.abs(angles - beams[above]), np.abs(angles - beams[above - 1]))
    half_gap = np.minimum((beams[above] - beams[above - 1]) / 2, np.radians(0.4))
    return 1 - 2 * np.minimum(miss / half_gap, 1)


def _same_rings(elevations: np.ndarray, sensor: Sensor) -> bool:
    close = np.clip(-np.gradient(sensor.elevations) / 4, np.radians(0.1), np.radians(0.5))
    return len(elevations) == sensor.beams and np.mean(np.abs(elevations - sensor.elevations) < close) > 0.8


def _beams_of_rings(depth: np.ndarray, height: np.ndarray, ring: np.ndarray) -> np.ndarray | None:
    """Each ring's median elevation, top first; None if the field does not sort the points by elevation."""
    angles, numbers = np.arctan2(height, depth), np.unique(ring[(ring >= 0) & (ring <= MAX_RING_NUMBER)])
    if not 2 <= len(numbers) <= _MAX_BEAMS:
        return None
    members = [angles[ring == number] for number in numbers]
    medians = np.array([np.median(member) for member in members])
    scatter = np.median([np.median(np.abs(member - np.median(member))) for member in members])
    beams = np.unique(medians.round(5))[::-1]
    return beams if len(beams) > 1 and scatter < 2 * np.ptp(medians) / len(medians) else None


def _beams_of_peaks(depth: np.ndarray, height: np.ndarray) -> np.ndarray | None:
    """The peaks of the elevations' histogram, for the beam height and the blur at which they stand out most."""
    from scipy.signal import find_peaks

    def histogram(lift: float) -> np.ndarray:
        return np.bincount(((np.arctan2(height - lift, depth) + np.pi / 2) / _BIN).astype(int)).astype(float)

    counts = max(
        (histogram(lift) for lift in np.arange(-4, 22) / 100), key=lambda c: (gaussian_filter1d(c, 2) ** 2).sum()
    )
    for blur in (1, 3, 8):
        smooth = gaussian_filter1d(np.pad(counts, (0, 50)), blur)
        peaks, about = find_peaks(smooth, height=2 / blur, prominence=0, distance=4 * blur)
        peaks = peaks[about["prominences"] > 0.7 * about["peak_heights"]]
        if not 4 <= len(peaks) <= _MAX_BEAMS:
            continue
        reach = min(3 * blur, int(np.median(np.diff(peaks)) / 5))
        if sum(counts[peak - reach : peak + reach + 1].sum() for peak in peaks) > 0.75 * len(depth):
            return ((peaks + 0.5) * _BIN - np.pi / 2)[::-1]
    return None
