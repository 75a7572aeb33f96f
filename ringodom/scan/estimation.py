"""A sensor's geometry from one scan: where it sits in the cloud's frame, and the rows of its range image."""

from dataclasses import dataclass, replace

import numpy as np

from ringodom.geometry.se3 import invert, pose

from .binning import flattest_axis, ringless_sensor
from .profiles import PROFILES
from .recognition import (
    FULL_SAMPLE,
    GOOD_FIT,
    SMALL_SAMPLE,
    covers,
    estimated_sensor,
    matching_profile,
    profile_fit,
    ring_field_fits,
    sample_of,
)
from .scan import Scan
from .sensor import Sensor
from .spin_axis import UPRIGHT, Chords, SpinAxis, chords_of, fit_spin_axis, refine_spin_axis, ring_agreement
from .viewpoint import find_viewpoint, occluded_share

_VIEWPOINT_SAMPLE = 15_000
_MIN_AGREEMENT = 0.15  # of the chords; with less, the fitted spin axis means nothing
_SURE_AGREEMENT = 0.4  # with more, no other axis is looked for
_MAX_OCCLUSION = 0.1  # the share of points that can seem occluded from the true origin, among leaves
_AS_GOOD = 0.9  # the cloud's own axis stands if it has this share of the fitted one's agreement
_OCCLUSION_SLACK = 0.02  # a viewpoint that occludes this share of the points more than another is no worse
_NEAR_ORIGIN = 0.3  # metres; deskewing and the beams' own offsets move the fitted origin by as much
_NEAR_UPRIGHT = np.radians(0.3)
_FLIP_MARGIN = 0.05  # by which the beams must fit better upside down; many tables are symmetric
_UPSIDE_DOWN = np.diag([1.0, -1, -1, 1])


@dataclass(frozen=True)
class Geometry:
    sensor: Sensor
    T_cloud_sensor: np.ndarray
    use_ring_field: bool = True


def estimate_geometry(scan: Scan, named: Sensor | None = None, T_cloud_sensor: np.ndarray | None = None) -> Geometry:
    """What is given is kept, except for a `named` sensor whose field of view the points contradict."""
    if named is not None and named.has_rings:
        T_given = np.eye(4) if T_cloud_sensor is None else T_cloud_sensor
        # A small sample understates the fit, so it can only confirm it.
        fits = any(_fits(named, _seen_from(sample_of(scan, size), T_given)) for size in (SMALL_SAMPLE, FULL_SAMPLE))
        if fits and not _is_downsampled(scan, T_given):
            return Geometry(named, T_given)

    sample = sample_of(scan)
    if T_cloud_sensor is None:
        poses, spins = _candidate_poses(scan, sample)
    else:
        poses = [T_cloud_sensor]
        spins = True
    geometry = _by_table(sample, poses, named, fixed=T_cloud_sensor is not None)
    if geometry is None and named is not None and named.has_rings and spins:
        # Deskewing can move every point of a narrow view off its beam.
        geometry = next((Geometry(named, T) for T in poses if covers(named, _seen_from(sample, T))), None)
    geometry = geometry or _by_estimated_beams(sample, poses)
    if geometry is None:
        return _without_rings(scan, sample, poses[0], None if named is None or named.has_rings else named)

    seen = _seen_from(sample, geometry.T_cloud_sensor)
    if not _is_downsampled(scan, geometry.T_cloud_sensor):
        if seen.ring is None or ring_field_fits(seen):
            return geometry
        if profile_fit(seen, geometry.sensor) > 0.8:  # the field is wrong, but there is one set of rings
            return replace(geometry, use_ring_field=False)
    return _without_rings(scan, sample, geometry.T_cloud_sensor, geometry.sensor)


def _without_rings(scan: Scan, sample: Scan, T_cloud_sensor: np.ndarray, known: Sensor | None) -> Geometry:
    """What else is `known` of the sensor, such as its range and its correction, still holds."""
    sensor = ringless_sensor(_seen_from(sample, T_cloud_sensor).points, int(np.count_nonzero(scan.valid)))
    if known is not None:
        sensor = replace(known, name=sensor.name, elevations=sensor.elevations, beam_heights=(), has_rings=False)
    return Geometry(sensor, T_cloud_sensor, use_ring_field=False)


def pose_of_axis(axis: SpinAxis) -> np.ndarray:
    """T_cloud_sensor. The sensor's x is the cloud's, made perpendicular to the axis, or its −z if x is the axis."""
    z = axis.direction
    forward = np.array([1.0, 0, 0]) if abs(z[0]) < 0.95 else np.array([0, 0, -np.sign(z[0])])
    y = np.cross(z, forward)
    y /= np.linalg.norm(y)
    return pose(np.column_stack([np.cross(y, z), y, z]), axis.origin)


def _seen_from(sample: Scan, T_cloud_sensor: np.ndarray) -> Scan:
    seen = sample.transformed(invert(T_cloud_sensor))
    return seen.select(np.hypot(seen.points[:, 0], seen.points[:, 1]) > 0.5)


def _fits(sensor: Sensor, seen: Scan) -> bool:
    return covers(sensor, seen) and profile_fit(seen, sensor) > GOOD_FIT


def _candidate_poses(scan: Scan, sample: Scan) -> tuple[list[np.ndarray], bool]:
    """The poses at which to look for rings, likeliest first, and whether the points show a spin axis."""
    chords = chords_of(scan.points[scan.valid].astype(float))
    points = sample.points[:_VIEWPOINT_SAMPLE]
    fit = refine_spin_axis(chords, UPRIGHT)
    if ring_agreement(chords, fit) > _SURE_AGREEMENT and _is_upright(chords, points, fit):
        return [np.eye(4), pose_of_axis(fit)], True

    viewpoint = find_viewpoint(points)
    occlusion = occluded_share(points, viewpoint)
    fit = fit_spin_axis(chords, viewpoint)
    agreement = ring_agreement(chords, fit)
    in_view = occluded_share(points, fit.origin) < 1.5 * occlusion + _OCCLUSION_SLACK
    if agreement > _MIN_AGREEMENT and in_view:
        poses = [np.eye(4), pose_of_axis(fit)] if _is_upright(chords, points, fit) else [pose_of_axis(fit)]
        return poses, agreement > _SURE_AGREEMENT

    if occluded_share(points, np.zeros(3)) < occlusion + _OCCLUSION_SLACK:
        viewpoint = np.zeros(3)
    return [pose_of_axis(SpinAxis(viewpoint, flattest_axis(points - viewpoint)))], False


def _is_upright(chords: Chords, points: np.ndarray, fit: SpinAxis) -> bool:
    """Whether the fit is the cloud's own origin and z axis, as far as the points can tell."""
    # Seen from an origin on flat ground, all the ground lies in one cone. Only occlusion shows that this is wrong.
    if occluded_share(points, np.zeros(3)) > _MAX_OCCLUSION:
        return False
    if np.linalg.norm(fit.origin) < _NEAR_ORIGIN and abs(fit.direction[2]) > np.cos(_NEAR_UPRIGHT):
        return True
    return ring_agreement(chords, UPRIGHT) > _AS_GOOD * ring_agreement(chords, fit)


def _by_table(sample: Scan, poses: list[np.ndarray], named: Sensor | None, fixed: bool) -> Geometry | None:
    """The named sensor or a profile, at the first pose where one fits. Unless `fixed`, the axis may be turned over."""
    for T in poses:
        best = None
        best_fit = 0.0
        for T_way in [T] if fixed else [T, T @ _UPSIDE_DOWN]:
            geometry = _table_at(sample, T_way, named, fixed)
            if geometry is None:
                continue
            fit = profile_fit(_seen_from(sample, geometry.T_cloud_sensor), geometry.sensor)
            if fit > best_fit + _FLIP_MARGIN:
                best = geometry
                best_fit = fit
        if best is not None:
            return best
    return None


def _table_at(sample: Scan, T_cloud_sensor: np.ndarray, named: Sensor | None, fixed: bool) -> Geometry | None:
    if named is not None and named.has_rings:
        T = T_cloud_sensor if fixed else _at_best_height(sample, T_cloud_sensor, named)
        if _fits(named, _seen_from(sample, T)):
            return Geometry(named, T)
        if covers(named, _seen_from(sample, T_cloud_sensor)):
            return None  # the user's word counts for more than another profile
    profile = matching_profile(_seen_from(sample, T_cloud_sensor))
    if fixed or (profile is not None and not profile.beam_heights):
        return None if profile is None else Geometry(profile, T_cloud_sensor)
    T = _at_best_height(sample, T_cloud_sensor, PROFILES["kitti"])
    profile = profile if T is T_cloud_sensor else matching_profile(_seen_from(sample, T))
    return Geometry(profile, T) if profile is not None and profile.beam_heights else None


def _by_estimated_beams(sample: Scan, poses: list[np.ndarray]) -> Geometry | None:
    for T in poses:
        sensor = estimated_sensor(_seen_from(sample, T))
        if sensor is not None:
            return Geometry(sensor, T)
    return None


def _at_best_height(sample: Scan, T_cloud_sensor: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Beams that cross the axis at different heights leave the fitted origin open along it. Their table settles it."""
    if not sensor.beam_heights or not T_cloud_sensor[:3, 3].any():
        return T_cloud_sensor
    few = sample.select(np.arange(min(len(sample), 6000)))
    trials = [T_cloud_sensor @ pose(translation=(0, 0, shift)) for shift in np.arange(-0.24, 0.06, 0.015)]
    return max(trials, key=lambda T: profile_fit(_seen_from(few, T), sensor))


def _is_downsampled(scan: Scan, T_cloud_sensor: np.ndarray) -> bool:
    """Whether a voxel grid has thinned the scan: near points then lie much farther apart, in angle, than far ones."""
    if len(scan) > 80_000 or not scan.valid.all():  # a voxel filter drops invalid points
        return False
    chords = chords_of(scan.points[scan.valid].astype(float))
    ranges = np.linalg.norm(chords.middles - T_cloud_sensor[:3, 3], axis=1)
    angles = (chords.lengths / ranges)[np.argsort(ranges)]
    quarter = len(angles) // 4
    if quarter < 50:
        return False
    near = np.median(angles[:quarter])
    far = np.median(angles[-quarter:])
    return bool(near > max(2 * far, np.radians(1)))
