"""Other LiDARs' poses and an IMU's rotation, from a recording in which the rig turns and tilts (Veľas 2020, 7.4.3)."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ringodom.config import Config
from ringodom.errors import InputError
from ringodom.geometry.alignment import best_rotation
from ringodom.geometry.interpolation import interpolate_poses
from ringodom.geometry.se3 import difference, from_vector, invert, mean_rotation, pose
from ringodom.navigation.imu import Imu
from ringodom.odometry.odometry import build_estimator
from ringodom.registration.features import Features
from ringodom.registration.matchers import PlaneMatcher
from ringodom.registration.pair import register_surfels
from ringodom.registration.robust import Robust
from ringodom.registration.sampling import voxel_downsample
from ringodom.registration.solver import Solver
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .georeference import gravity_in_sensor
from .keyframes import Keyframes
from .loops import close_loops, odometry_graph
from .odometry_pass import run_odometry_pass
from .slam import corrected_poses

_BASELINE = 7  # scans over which motions are compared
_MAX_SAMPLES = 60
_MIN_TILT = np.radians(1.5)
_MAP_VOXEL_SIZE = 0.3  # metres, in a street
_SEARCH_RADIUS = 0.5  # metres
_MIN_INLIER_RATIO = 0.3


class Sample(NamedTuple):
    """A keyframe."""

    time: float
    surfels: Features  # in the sensor's frame


@dataclass(frozen=True)
class Survey:
    """One sensor's own trajectory and map."""

    poses: np.ndarray
    times: np.ndarray
    surfels: Features
    samples: list[Sample]


def survey(scans: Iterable[Scan], sensor: Sensor | None = None) -> Survey:
    config = Config()
    with TemporaryDirectory(prefix="ringodom-") as folder:
        keyframes = Keyframes(Path(folder), config.map.keyframe_distance_m)
        odometry = run_odometry_pass(build_estimator(config, sensor), scans, keyframes)
        graph = odometry_graph(keyframes)
        close_loops(graph, keyframes)
        surfels = Features.joined([keyframes.surfels(node).transformed(T) for node, T in enumerate(graph.poses)])
        nodes = range(0, len(keyframes), len(keyframes) // _MAX_SAMPLES + 1)
        samples = [Sample(keyframes[node].time, keyframes.surfels(node)) for node in nodes]
    poses = corrected_poses(odometry.poses, [keyframe.number for keyframe in keyframes], graph.poses)
    surfels = surfels.select(voxel_downsample(surfels, _MAP_VOXEL_SIZE * keyframes.scale))
    return Survey(poses[odometry.placed], odometry.times[odometry.placed], surfels, samples)


def lidar_extrinsics(first: Survey, other: Survey) -> tuple[np.ndarray, np.ndarray]:
    """`T_first_other`, and the pose that takes the other sensor's map into the first's.

    The maps' alignment starts from the rotation that makes the two sensors' motions agree, so it needs no guess.
    """
    simultaneous = (other.times >= first.times[0]) & (other.times <= first.times[-1])
    if simultaneous.sum() <= 2 * _BASELINE:
        raise InputError("the two recordings need a common clock and at least 15 scans at the same time")
    first_poses = interpolate_poses(first.times, first.poses, other.times[simultaneous])
    other_poses = other.poses[simultaneous]
    first_motions, other_motions = _motions(first_poses), _motions(other_poses)
    correlation = _rotation_vectors(first_motions).T @ _rotation_vectors(other_motions)
    correlation += 0.01 * first_motions[:, :3, 3].T @ other_motions[:, :3, 3]
    if np.linalg.svd(correlation, compute_uv=False)[1] < 1e-3:
        raise InputError("the rig neither turned nor tilted enough to calibrate; move it about more")

    guess = first_poses[0] @ pose(best_rotation(correlation)) @ invert(other_poses[0])
    T_maps = register_surfels(other.surfels, first.surfels, guess, Robust(), align_coarsely=False).T_target_source
    per_scan = invert(first_poses) @ T_maps @ other_poses
    rough = pose(mean_rotation(per_scan), np.median(per_scan[:, :3, 3], axis=0))
    return _refined_extrinsics(first, other, rough), T_maps


def _refined_extrinsics(first: Survey, other: Survey, T_first_other: np.ndarray) -> np.ndarray:
    """Either map may have drifted, so the other sensor's keyframes are registered to the first map one by one."""
    target = first.surfels.indexed(_SEARCH_RADIUS)
    corrections = []
    for sample in other.samples:
        if not first.times[0] <= sample.time <= first.times[-1]:
            continue
        guess = interpolate_poses(first.times, first.poses, np.array([sample.time]))[0] @ T_first_other
        fit = Solver(Robust()).solve(PlaneMatcher(sample.surfels, target), guess).registration
        if fit.inlier_share > _MIN_INLIER_RATIO and not fit.degenerate:
            corrections.append(difference(guess, fit.T_target_source))
    if len(corrections) < len(other.samples) / 4:
        raise InputError("the two maps do not fit together; the sensors must see the same place")
    return T_first_other @ from_vector(np.median(corrections, axis=0))


def imu_rotation(lidar: Survey, imu: Imu) -> tuple[np.ndarray, float]:
    """`R_sensor_imu` that best turns the IMU's gravity onto the floor's normal, and the RMS angle left between them."""
    up_in_imu = gravity_in_sensor(imu, lidar.times)
    count = len(up_in_imu)
    if count <= 2 * _BASELINE or np.linalg.svd(up_in_imu, compute_uv=False)[1] < _MIN_TILT * np.sqrt(count):
        raise InputError(f"{imu.name}: the rig was not tilted enough to calibrate; lean it 10° or more each way")
    R_world_sensor = lidar.poses[:, :3, :3]
    imu_poses = pose(np.array([imu.orientation(time) for time in lidar.times]))
    # Matching the two sensors' rotations tells roughly which of the map's surfaces are level.
    rough = best_rotation(_rotation_vectors(_motions(lidar.poses)).T @ _rotation_vectors(_motions(imu_poses)))
    floor_normal = _floor_normal(lidar.surfels, np.einsum("nij,nj->i", R_world_sensor @ rough, up_in_imu))
    up_in_sensor = floor_normal @ R_world_sensor
    R_sensor_imu = best_rotation(up_in_sensor.T @ up_in_imu)
    sines = np.linalg.norm(np.cross(up_in_imu @ R_sensor_imu.T, up_in_sensor), axis=1)
    return R_sensor_imu, float(np.sqrt(np.mean(sines**2)))


def _floor_normal(surfels: Features, up: np.ndarray) -> np.ndarray:
    """The mean normal of the surfels inside a cone about `up`, which narrows as the estimate improves."""
    normals = surfels.directions.astype(float)
    for cone in np.radians([15, 6, 3, 2, 2]):
        cosines = normals @ up / np.linalg.norm(up)
        is_level = np.abs(cosines) > np.cos(cone)
        if not is_level.any():
            raise InputError("the map has no level floor to calibrate against")
        up = (surfels.weights * np.sign(cosines))[is_level] @ normals[is_level]
    return up / np.linalg.norm(up)


def _motions(poses: np.ndarray) -> np.ndarray:
    return invert(poses[:-_BASELINE]) @ poses[_BASELINE:]


def _rotation_vectors(motions: np.ndarray) -> np.ndarray:
    return Rotation.from_matrix(motions[:, :3, :3]).as_rotvec()
