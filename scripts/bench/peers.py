"""Each method as a function from scans to poses and seconds. Reading and the peers' KITTI correction are untimed."""

import os
from collections.abc import Callable, Iterable
from time import perf_counter
from typing import Any

import numpy as np

from ringodom import Odometry, Scan
from ringodom.geometry.se3 import invert, renormalised
from ringodom.scan.render import corrected_points

Run = tuple[np.ndarray, np.ndarray]


def ringodom(scans: Iterable[Scan], **options: Any) -> Run:
    odometry = Odometry(**options)
    return _timed(scans, lambda scan: (scan,), lambda scan: odometry.step(scan).T_world_sensor)


def kiss_icp(scans: Iterable[Scan], deskew: bool = False, max_range: float | None = None) -> Run:
    """With its defaults; `max_range` also sets its voxel size. When it deskews, its poses are at each sweep's end."""
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    config = load_config(None)
    config.data.deskew = deskew
    if max_range:
        config.data.max_range = max_range
        config.mapping.voxel_size = max_range / 100
    odometry = KissICP(config)

    def prepare(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
        points = _points(scan)
        if deskew and scan.times is not None and len(scan.times) == len(points):
            return points, (scan.times - scan.times.min()) / np.ptp(scan.times.astype(float))
        if not (deskew and scan.sensor and (sweep := scan.sensor.sweep)):
            return points, np.zeros(0)
        return points, sweep.offsets(np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi)) / sweep.duration + 0.5

    def step(points: np.ndarray, times: np.ndarray) -> np.ndarray:
        odometry.register_frame(points, times)
        return odometry.last_pose

    return _timed(scans, prepare, step)


def small_gicp(scans: Iterable[Scan]) -> Run:
    """GICP against a Gaussian voxel map of 1 m, on points thinned to 0.25 m, from a constant-velocity guess."""
    import small_gicp as gicp

    voxels = gicp.GaussianVoxelMap(1.0)
    poses = list[np.ndarray]()
    threads = os.cpu_count() or 1
    voxels.set_lru(horizon=100, clear_cycle=10)

    def step(points: np.ndarray) -> np.ndarray:
        cloud = gicp.preprocess_points(points, 0.25, num_threads=threads)[0]
        guess = renormalised(poses[-1] @ invert(poses[-2]) @ poses[-1]) if len(poses) > 1 else np.eye(4)
        poses.append(gicp.align(voxels, cloud, guess, num_threads=threads).T_target_source if poses else guess)
        voxels.insert(cloud, poses[-1])
        return poses[-1]

    return _timed(scans, lambda scan: (_points(scan),), step)


def patchwork() -> Callable[[Scan], np.ndarray]:
    """With its defaults. It adapts from scan to scan, so each sequence gets a new one."""
    import pypatchworkpp

    stdout = os.dup(1)
    silence = os.open(os.devnull, os.O_WRONLY)  # its constructor prints
    os.dup2(silence, 1)
    segmenter = pypatchworkpp.patchworkpp(pypatchworkpp.Parameters())
    os.dup2(stdout, 1)

    def segment(scan: Scan) -> np.ndarray:
        segmenter.estimateGround(scan.xyzi)
        mask = np.zeros(len(scan), bool)
        mask[segmenter.getGroundIndices().ravel()] = True
        return mask

    return segment


def _points(scan: Scan) -> np.ndarray:
    points = corrected_points(scan, scan.sensor)[:, :3] if scan.sensor else scan.points
    return points[np.isfinite(points[:, 0])].astype(float)


def _timed(scans: Iterable[Scan], prepare: Callable[[Scan], tuple[Any, ...]], step: Callable[..., np.ndarray]) -> Run:
    poses = []
    seconds = []
    for scan in scans:
        arguments = prepare(scan)
        start = perf_counter()
        poses.append(np.array(step(*arguments)))
        seconds.append(perf_counter() - start)
    return np.array(poses), np.array(seconds)
