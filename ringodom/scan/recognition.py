"""The beams of a scan that is in its sensor's frame: a built-in profile, or beams estimated from the points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ringodom.errors import InputError
from ringodom.geometry.median import median
from ringodom.lazy import gaussian_filter1d

from .profiles import PROFILES
from .rings import MAX_RING_NUMBER
from .scan import Scan
from .sensor import Sensor

MIN_POINTS = 200  # fewer say nothing of their sensor, or of motion
FULL_SAMPLE = 40_000  # points
SMALL_SAMPLE = 5000  # enough to confirm a sensor that fits well
GOOD_FIT = 0.5  # see `profile_fit`
_FRAME_SAMPLE = 2400  # points on which the cloud's units and origin are checked
_MARGIN = 0.05  # by which a profile's fit must beat every other's
_NOMINAL_TOLERANCE = np.radians(0.4)  # of a data sheet's table, which holds for every unit of a model
_UNIT_TOLERANCE = np.radians(0.1)  # of a table that was calibrated on one unit
_BIN = np.radians(0.01)
_SECTORS = 45
_MIN_BEAMS = 6  # fewer rings can fall on a dense table by chance
_MAX_BEAMS = 256
_ORIGIN_SHIFTS = (0.0, -0.01, 0.01, -0.02, 0.02)  # metres by which far points leave the origin's height open
_NEAR_SLACK = np.radians(5)  # by which deskewing and the beams' offsets move near points out of the field of view
# The other two HDL-64E profiles have the beams of KITTI's unit, so the points cannot tell them from it.
_CANDIDATES = [sensor for name, sensor in PROFILES.items() if name not in ("kitti-raw", "hdl-64e")]


def recognise(scans: Sequence[Scan]) -> Sensor:
    """The spinning sensor at these scans' origin, for methods that need rings. `SensorLocator` takes any cloud.

    More scans show more of the beams that mostly look at the sky.
    """
    if scans[0].sensor is not None:
        return scans[0].sensor
    check_frame(scans[0])
    samples = [sample_of(scan) for scan in scans]
    rings = [sample.ring for sample in samples if sample.ring is not None]
    ring = np.concatenate(rings) if len(rings) == len(samples) else None
    sample = Scan(np.concatenate([sample.xyzi for sample in samples]), ring=ring)
    if len(sample) < MIN_POINTS:
        raise InputError(f"{scans[0].name}: has too few valid points to recognise the sensor; name it with --sensor")
    sensor = matching_profile(samples[0]) or estimated_sensor(sample)
    if sensor is None:
        raise InputError(
            f"{scans[0].name}: its points do not lie on the beams of a spinning sensor at the origin; "
            "if they should, name the sensor with --sensor"
        )
    return sensor


def sample_of(scan: Scan, size: int = FULL_SAMPLE) -> Scan:
    """Valid points more than 0.5 m from the z axis, at random: a stride could fall in step with the order of firing."""
    scan = scan.select(np.random.default_rng(0).choice(len(scan), min(size, len(scan)), replace=False))
    scan = scan.select(scan.valid)
    x, y = (scan.xyzi[:, axis].astype(float) for axis in (0, 1))
    return scan.select(x * x + y * y > 0.5**2)


def check_frame(scan: Scan) -> None:
    """Refuse points that are plainly not metres around the sensor."""
    points = sample_of(scan, _FRAME_SAMPLE).points.astype(float)
    if len(points) < MIN_POINTS:
        return
    centre = median(points)
    away = np.linalg.norm(centre)
    spread = median(np.linalg.norm(points - centre, axis=1))
    if away > max(10 * spread, 50):
        raise InputError(
            f"{scan.name}: the points lie {away:.0f} m from the origin, as in a map frame, not the sensor's"
        )
    typical = median(np.linalg.norm(points, axis=1))
    if typical > 200 and np.quantile(np.linalg.norm(points, axis=1), 0.05) > 50:  # misses alone can lift the median
        unit = "millimetres" if typical > 1500 else "centimetres or millimetres"
        raise InputError(f"{scan.name}: the median range is {typical:.0f}, which looks like {unit}; give metres")


def matching_profile(sample: Scan) -> Sensor | None:
    """The built-in profile that the points fit, if they fit it clearly better than any other."""
    ring_count = 0 if sample.ring is None else len(_ring_numbers(sample.ring))
    candidates = [sensor for sensor in _CANDIDATES if ring_count <= sensor.beams or ring_count > _MAX_BEAMS]
    fits = np.array([profile_fit(sample, sensor) for sensor in candidates] + [0, 0])
    second, best = np.argsort(fits)[-2:]
    if fits[best] <= max(GOOD_FIT, fits[second] + _MARGIN):
        return None
    profile = candidates[best]
    if _beams_in_use(sample, profile) < _MIN_BEAMS:
        return None
    if not covers(profile, sample) or _outside_share(profile, sample.points, _NEAR_SLACK) > 0.1:
        return None  # the lowest beams meet the ground nearby, so far points alone do not show them
    return profile if _beam_heights_show(sample, profile) else None


def profile_fit(sample: Scan, sensor: Sensor) -> float:
    """1 if the sample's far points lie on the sensor's beams, and 0 or less if they fall among them by chance.

    Deskewing moves points off their beams, except in the sector that was measured at the scan's own instant. So the
    best sector counts too, less a handicap for being the best of many.
    """
    if len(sample) < MIN_POINTS:
        return 0.0
    x, y, height = _far_half(sample.points[:20_000]).T
    closeness = _closeness(np.hypot(x, y), height, sensor)
    sectors = np.round(np.arctan2(y, x) * (_SECTORS / (2 * np.pi))).astype(int) % _SECTORS
    by_sector = np.bincount(sectors, closeness) / (np.bincount(sectors) + 10)
    return float(max(closeness.mean(), by_sector.max() - 0.15))


def outside_share(sensor: Sensor, sample: Scan) -> float:
    """The share of the far points that lie above the top beam or below the bottom one."""
    return _outside_share(sensor, _far_half(sample.points), np.radians(1.5))


def _outside_share(sensor: Sensor, points: np.ndarray, slack: float) -> float:
    x, y, z = points.T
    angles = np.arctan2(z - sensor.heights.mean(), np.hypot(x, y))
    outside = (angles > sensor.elevations[0] + slack) | (angles < sensor.elevations[-1] - slack)
    return float(np.count_nonzero(outside) / max(len(outside), 1))


def covers(sensor: Sensor, sample: Scan) -> bool:
    """Whether the points lie within the sensor's vertical field of view."""
    return outside_share(sensor, sample) < 0.02


def estimated_sensor(sample: Scan) -> Sensor | None:
    """Beams from the ring field, or else from the points' elevations. None if the points lie on no rings."""
    if len(sample) < MIN_POINTS:
        return None
    x, y, height = sample.points.astype(float).T
    depth = np.hypot(x, y)
    elevations = None if sample.ring is None else _beams_of_rings(depth, height, sample.ring)
    if elevations is None:
        elevations = _beams_of_peaks(depth, height)
    if elevations is None:
        return None
    for sensor in _CANDIDATES:
        if _same_rings(elevations, sensor):
            return sensor  # single points are off, by deskewing or in a small room, but the rings are in place
    return Sensor(f"estimated-{len(elevations)}", tuple(elevations.tolist()), max_range=200)


def ring_field_fits(sample: Scan) -> bool:
    """Whether each ring number stands for one elevation. In a cloud merged from two sensors it stands for two."""
    x, y, height = sample.points.astype(float).T
    return sample.ring is not None and _beams_of_rings(np.hypot(x, y), height, sample.ring) is not None


def _beams_in_use(sample: Scan, sensor: Sensor) -> int:
    """How many beams are the nearest to a fair number of the far points."""
    x, y, z = _far_half(sample.points[:4000]).T
    angles = np.arctan2(z - sensor.heights.mean(), np.hypot(x, y))
    counts = np.bincount(np.abs(angles[:, None] - np.array(sensor.elevations)).argmin(axis=1))
    return int(np.count_nonzero(counts > 0.005 * len(angles)))


def _beam_heights_show(sample: Scan, sensor: Sensor) -> bool:
    """False if the lower beams fit better as rays from the top beam's origin, which is another driver's calibration."""
    if not sensor.beam_heights:
        return True
    depth = np.hypot(sample.points[:, 0], sample.points[:, 1])
    low = sample.select(sample.points[:, 2] < depth * np.tan(sensor.elevations[sensor.beams * 5 // 8]))
    own_fit = profile_fit(low, sensor)
    shifts = _ORIGIN_SHIFTS if own_fit < GOOD_FIT else [0.0]
    origins = (replace(sensor, beam_heights=(sensor.beam_heights[0] + shift,) * sensor.beams) for shift in shifts)
    return all(profile_fit(low, one_origin) <= max(own_fit, 0.2) for one_origin in origins)


def _far_half(points: np.ndarray) -> np.ndarray:
    """Near points suffer most from the beams' offsets and from deskewing."""
    points = points.astype(float)
    squares = points[:, 0] ** 2 + points[:, 1] ** 2
    return points.compress(squares >= median(squares), axis=0) if len(points) else points


def _closeness(depth: np.ndarray, height: np.ndarray, sensor: Sensor) -> np.ndarray:
    """1 for a point on a beam, down to −1 for one half way between two, or beyond the tolerance."""
    beams = np.array(sensor.elevations[::-1])
    beam_heights = sensor.heights[::-1]
    above = np.clip(np.searchsorted(beams, np.arctan2(height - beam_heights.mean(), depth)), 1, len(beams) - 1)
    near = np.clip(above + np.arange(-2, 2)[:, None], 0, len(beams) - 1) if sensor.beam_heights else [above - 1, above]
    miss = np.abs(np.arctan2(height - beam_heights[near], depth) - beams[near]).min(axis=0)
    tolerance = _UNIT_TOLERANCE if sensor.beam_heights else _NOMINAL_TOLERANCE
    half_gap = np.minimum((beams[above] - beams[above - 1]) / 2, tolerance)
    return 1 - 2 * np.minimum(miss / half_gap, 1)


def _same_rings(elevations: np.ndarray, sensor: Sensor) -> bool:
    if len(elevations) != sensor.beams or sensor.beam_heights:  # one unit's table needs the evidence of single points
        return False
    close = np.clip(-np.gradient(sensor.elevations) / 4, np.radians(0.1), np.radians(0.5))
    return bool(np.mean(np.abs(elevations - sensor.elevations) < close) > 0.8)


def _ring_numbers(ring: np.ndarray) -> np.ndarray:
    return np.unique(ring[(ring >= 0) & (ring <= MAX_RING_NUMBER)])


def _beams_of_rings(depth: np.ndarray, height: np.ndarray, ring: np.ndarray) -> np.ndarray | None:
    """Each ring's median elevation, top first; None if the field does not sort the points by elevation."""
    numbers = _ring_numbers(ring)
    if not 2 <= len(numbers) <= _MAX_BEAMS:
        return None
    angles = np.arctan2(height, depth)
    members = [angles[ring == number] for number in numbers]
    medians = np.array([np.median(member) for member in members])
    scatter = np.median([np.quantile(np.abs(member - np.median(member)), 0.75) for member in members])
    beams = np.unique(medians.round(5))[::-1]
    if len(beams) < 2 or scatter > 1.5 * np.ptp(medians) / len(medians):
        return None
    return beams


def _beams_of_peaks(depth: np.ndarray, height: np.ndarray) -> np.ndarray | None:
    """The peaks of the elevations' histogram, for the beam height and the blur at which they stand out most."""
    from scipy.signal import find_peaks

    def histogram(beam_height: float) -> np.ndarray:
        angles = np.arctan2(height - beam_height, depth)
        return np.bincount(((angles + np.pi / 2) / _BIN).astype(int)).astype(float)

    def sharpness(counts: np.ndarray) -> float:
        return float((gaussian_filter1d(counts, 2) ** 2).sum())

    counts = max((histogram(beam_height) for beam_height in np.arange(-4, 22) / 100), key=sharpness)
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
