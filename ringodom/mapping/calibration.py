"""The poses of other LiDARs and the rotation of an IMU, from a recording in which the rig turns and tilts (7.4.3)."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial.transform import Rotation

from ringodom.errors import InputError
from ringodom.geometry.alignment import best_rotation
from ringodom.geometry.interpolation import interpolate_poses
from ringodom.geometry.se3 import difference, from_vector, invert, mean_rotation, pose
from ringodom.navigation.imu import Imu
from ringodom.odometry.odometry import Odometry
from ringodom.registration.icp import Features, PlaneMatcher, joined
from ringodom.registration.pair import register_features
from ringodom.registration.sampling import heaviest
from ringodom.registration.solver import Solver
from ringodom.registration.weights import Robust
from ringodom.scan.scan import Scan

from .georeference import gravity_in_sensor
from .keyframes import Keyframes
from .loops import grow, odometry_graph
from .slam import collect, spread

_BASELINE = 7  # scans over which motions are compared
_SAMPLES = 60
_MIN_TILT = np.radians(1.5)


@dataclass(frozen=True)
class Survey:
    """One sensor's own trajectory and map."""

    poses: np.ndarray
    times: np.ndarray
    surfaces: Features
    samples: list[tuple[float, Features]]  # some keyframes' times and surfaces, in the sensor's frame


def survey(odometry: Odometry, scans: Iterable[Scan]) -> Survey:
    with TemporaryDirectory(prefix="ringodom-") as folder:
        keyframes = Keyframes(Path(folder))
        poses, times, placed = collect(odometry, scans, keyframes)
        grow(graph := odometry_graph(keyframes), keyframes)
        parts = [keyframes.features(node).transformed(T) for node, T in enumerate(graph.poses)]
        nodes = range(0, len(keyframes), len(keyframes) // _SAMPLES + 1)
        samples = [(keyframes[node].time, keyframes.features(node)) for node in nodes]
    surfaces = joined(parts)
    poses = spread(poses, [keyframe.number for keyframe in keyframes], graph.poses)
    return Survey(poses[placed], times[placed], surfaces.select(heaviest(surfaces, 0.3 * keyframes.scale)), samples)


def lidar_extrinsics(first: Survey, other: Survey) -> tuple[np.ndarray, np.ndarray]:
    """`T_first_other`, and the pose that aligns the two maps.

    The alignment starts from the rotation that makes the two sensors' motions agree, so it needs no guess.
    Either map may have drifted, so the other sensor's keyframes are then placed in the first map one by one.
    """
    inside = (other.times >= first.times[0]) & (other.times <= first.times[-1])
    if inside.sum() <= 2 * _BASELINE:
        raise InputError("the two recordings need a common clock and at least 15 scans at the same time")
    ours, theirs = interpolate_poses(first.times, first.poses, other.times[inside]), other.poses[inside]
    a, b = (invert(poses[:-_BASELINE]) @ poses[_BASELINE:] for poses in (ours, theirs))
    correlation = _turns(a).T @ _turns(b) + 0.01 * a[:, :3, 3].T @ b[:, :3, 3]
    if np.linalg.svd(correlation, compute_uv=False)[1] < 1e-3:
        raise InputError("the rig neither turned nor tilted enough to calibrate; move it about more")
    start = ours[0] @ pose(best_rotation(correlation)) @ invert(theirs[0])
    maps = register_features(other.surfaces, first.surfaces, start, Robust())
    each = invert(ours) @ maps.T_target_source @ theirs
    rough, index, found = pose(mean_rotation(each), np.median(each[:, :3, 3], axis=0)), first.surfaces.indexed(0.5), []
    for time, features in other.samples:
        T_map_first = interpolate_poses(first.times, first.poses, np.array([time]))[0]
        fit = Solver(Robust()).solve(PlaneMatcher(features, index), T_map_first @ rough)
        if first.times[0] <= time <= first.times[-1] and fit.inlier_share > 0.3 and not fit.degenerate:
            found.append(difference(T_map_first @ rough, fit.T_target_source))
    if len(found) < len(other.samples) / 4:
        raise InputError("the two maps do not fit together; the sensors must see the same place")
    return rough @ from_vector(np.median(found, axis=0)), maps.T_target_source


def imu_rotation(surveyed: Survey, imu: Imu) -> tuple[np.ndarray, float]:
    """`R_sensor_imu` that best turns the IMU's gravity onto the floor's normal, and the RMS angle left between them.

    The floor is the level surface of the map, with "level" found roughly by matching the two sensors' turns.
    """
    R_world_sensor, ups = surveyed.poses[:, :3, :3], gravity_in_sensor(imu, surveyed.times)
    if len(ups) <= 2 * _BASELINE or np.linalg.svd(ups, compute_uv=False)[1] < _MIN_TILT * np.sqrt(len(ups)):
        raise InputError(f"{imu.name}: the rig was not tilted enough to calibrate; lean it 10° or more each way")
    R_earth_imu = np.array([imu.orientation(time) for time in surveyed.times])
    a, b = (R[:-_BASELINE].transpose(0, 2, 1) @ R[_BASELINE:] for R in (R_world_sensor, R_earth_imu))
    floor = np.einsum("nij,nj->i", R_world_sensor @ best_rotation(_turns(a).T @ _turns(b)), ups)
    normals, weights = surveyed.surfaces.attributes[:, :3].astype(float), surveyed.surfaces.attributes[:, 3]
    for cone in np.radians([15, 6, 3, 2, 2]):
        along = normals @ (floor := floor / np.linalg.norm(floor))
        if not (level := np.abs(along) > np.cos(cone)).any():
            raise InputError("the map has no level floor to calibrate against")
        floor = (weights * np.sign(along))[level] @ normals[level]
    floors = (floor / np.linalg.norm(floor)) @ R_world_sensor
    R = best_rotation(floors.T @ ups)
    return R, float(np.sqrt(np.mean(np.sum(np.cross(ups @ R.T, floors) ** 2, axis=1))))


def _turns(motions: np.ndarray) -> np.ndarray:
    return Rotation.from_matrix(motions[:, :3, :3]).as_rotvec()
