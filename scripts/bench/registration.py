"""Registration of real pairs: known poses, robust weights, and thinned clouds. And the gyroscope's integration."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter

import numpy as np
from scipy.spatial.transform import Rotation

from ringodom import Odometry, open_recording, read_imu, register
from ringodom.evaluation.tables import number, table
from ringodom.geometry.se3 import angle_of, difference, pose
from ringodom.io.text import content_lines, read_table
from ringodom.mapping.filters import FILTERS, make_filter, parameter_for
from ringodom.registration.features import Features
from ringodom.registration.pair import DEFAULT_ROBUST, cloud_surfels, register_surfels
from ringodom.registration.robust import KERNELS, Robust
from ringodom.scan.render import corrected_points

from .data import Data


def _error(T: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Centimetres and degrees."""
    miss = difference(truth, T)
    return np.array([100 * np.linalg.norm(miss[:3]), np.degrees(np.linalg.norm(miss[3:]))])


def pairs(data: Data) -> Iterator[str]:
    known = {}
    if folder := data.beside("formats/pcd_pair"):
        known["HDL-32E pair"] = (folder, read_table(folder / "relative.txt").values)
    if folder := data.beside("formats/csv_pair"):
        last = content_lines(folder / "carCloudList.csv")[-1][1]
        known["car clouds, 14.5° apart"] = (folder, np.array(last.split(",")[1:], float).reshape(4, 4))
    rows = []
    for name, (folder, truth) in known.items():
        target, source = open_recording(folder)
        for method in ("auto", "point-to-plane", "point-to-point"):
            fit = register(source, target, method=method)
            rows.append([name, method, *(number(e, 2) for e in _error(fit.T_target_source, truth)), fit.converged])
    yield table(["", "method", "error (cm)", "error (°)", "converged"], rows)
    if folder := data.beside("formats/euroc"):
        gyro = read_imu(folder / "imu0/data.csv")
        orientation = read_imu(folder / "gt0/data.csv")
        starts = np.arange(orientation.times[0], min(orientation.times[-1], gyro.times[-1]) - 5, 0.5)
        errors = np.degrees(
            [angle_of(gyro.rotation_between(t, t + 5).T @ orientation.rotation_between(t, t + 5)) for t in starts]
        )
        yield f"EuRoC gyroscope, {len(starts)} windows of 5 s: mean {errors.mean():.2f}°, worst {errors.max():.2f}°."


def _real_pairs(data: Data) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Source, target and their pose, three scans apart. The reference is too rough, so `fused` gives it."""
    for recording in list(data.among("00", "02", "03", "05").values()) or data.drives.values():
        odometry = Odometry()
        scans = [recording[k] for k in range(4)]
        truth = [odometry.step(scan).T_world_sensor for scan in scans][-1]
        clouds = [corrected_points(scan, odometry.sensor)[:, :3] for scan in (scans[3], scans[0]) if odometry.sensor]
        source, target = (cloud[np.isfinite(cloud[:, 0])].astype(float) for cloud in clouds)
        yield source, target, truth


def _perturbed(truth: np.ndarray, count: int, metres: float, degrees: float) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    shifts, turns = (way / np.linalg.norm(way, axis=1, keepdims=True) for way in rng.normal(size=(2, count, 3)))
    turns = Rotation.from_rotvec(turns * rng.uniform(0, np.radians(degrees), (count, 1))).as_matrix()
    return list(truth @ pose(turns, shifts * metres * rng.random((count, 1)) ** (1 / 3)))


def _icp(robust: str, wide: bool, source: Features, target: Features, guess: np.ndarray) -> np.ndarray:
    return register_surfels(source, target, guess, Robust.parse(robust), align_coarsely=wide).T_target_source


def weights(data: Data) -> Iterator[str]:
    features = [
        (cloud_surfels(source, 0.5), cloud_surfels(target, 0.3), truth) for source, target, truth in _real_pairs(data)
    ]
    rows = []
    fits = {f"`{name}`": partial(_icp, name, False) for name in [*KERNELS, DEFAULT_ROBUST, "cauchy:bergstrom"]}
    for name, fit in (
        fits | {f"the default: a wide kernel, then `{DEFAULT_ROBUST}`": partial(_icp, DEFAULT_ROBUST, True)}
    ).items():
        errors = np.array([_error(fit(a, b, guess), T) for a, b, T in features for guess in _perturbed(T, 8, 1, 25)])
        rows.append(
            [
                name,
                number(np.median(errors[:, 0]), 2),
                number(np.median(errors[:, 1]), 3),
                int((errors[:, 0] > 20).sum()),
            ]
        )
    yield table(["", "median error (cm)", "median error (°)", f"of {len(errors)} starts, over 20 cm off"], rows)


def filters(data: Data) -> Iterator[str]:
    clouds = list(_real_pairs(data))[:3]
    rows = []
    for name in FILTERS:
        cells = []
        for compression in (0.5, 0.9, 0.97):
            thinner = make_filter(name, parameter_for(name, clouds[0][1], compression))
            results = []
            for source, target, truth in clouds:
                start = perf_counter()
                thinned = [cloud[thinner.select(cloud)] for cloud in (source, target)]
                middle = perf_counter()
                fit = register(thinned[0], thinned[1], _perturbed(truth, 1, 0.5, 10)[0], method="point-to-plane")
                removed = 100 * (1 - len(thinned[1]) / len(target))
                results.append(
                    [
                        _error(fit.T_target_source, truth)[0],
                        500 * (middle - start),
                        1e3 * (perf_counter() - middle),
                        removed,
                    ]
                )
            cells.append("{:.1f} cm; {:.0f} + {:.0f} ms ({:.0f} %)".format(*np.mean(results, axis=0)))
        rows.append([f"`{name}`", *cells])
    yield "Mean error; time to filter a scan + time to register (and the compression reached)."
    yield table(["", "50 %", "90 %", "97 %"], rows)
