"""Removing what moved, beside DUFOMap."""

from collections.abc import Iterator
from pathlib import Path
from time import process_time

import numpy as np
from scipy.spatial import cKDTree

from ringodom import GroundSegmenter, Scan, open_recording
from ringodom.config.loading import load_config
from ringodom.evaluation.tables import table
from ringodom.geometry.se3 import pose, transform
from ringodom.io.labels import read_classes
from ringodom.mapping.clusters import clusters_of
from ringodom.pipelines.common import sensor_of
from ringodom.pipelines.mapping import run_map
from ringodom.scan.render import corrected_points

from .data import Data

_FIRST_MOVING_CLASS = 252
_MAX_RANGE = 50.0
_CLUSTER_VOXEL_SIZE = 0.6
_SCANS_APART = 5
_PERIOD = 0.1
_STANDING_SPEED = 0.5  # m/s
_MOVING_SPEED = 1.0  # that of Argoverse's labels
_ARGOVERSE_SENSOR = (1.35, 0, 1.59)
_THIN_CLASSES = (51, 80, 81)  # fence, pole, traffic sign


def removal(data: Data) -> Iterator[str]:
    rows: list[list[str]] = []
    if folder := data.beside("argoverse"):
        rows += _rows("argoverse", folder / "lidar", folder / "moving", _ARGOVERSE_SENSOR, data.out)
    if sequence := data.recordings.get("04"):
        rows += _rows("04", sequence.path, sequence.path / "labels", (0, 0, 0), data.out)
    columns = ["moving removed", "static kept", "thin kept", "of the fast", "of the standing", "CPU ms a scan"]
    yield table(["", "", *columns], rows)


def _rows(name: str, source: Path, labels: Path, origin: tuple[float, ...], out: Path) -> Iterator[list[str]]:
    """Our time is that of the whole map. DUFOMap is given our poses, and its time is that of its two calls."""
    recording = open_recording(source)
    scans = list(recording)
    start = process_time()
    poses = run_map(recording, sensor_of(recording), out / name, load_config(map={"moving_masks": True}))[1].poses
    seconds = process_time() - start
    files = sorted(labels.iterdir())  # those of the first scans
    ours = [np.load(out / name / "moving" / f"{file.stem}.npy") for file in files]
    results = {"ringodom": (ours, seconds), "DUFOMap": _dufomap(scans, poses, origin)}

    labelled = scans[: len(files)]
    classes = np.concatenate([read_classes(file, len(scan)) for file, scan in zip(files, labelled, strict=True)])
    classes[np.concatenate([np.linalg.norm(scan.points, axis=1) > _MAX_RANGE for scan in labelled])] = 0
    moving = classes >= _FIRST_MOVING_CLASS
    static = (classes > 1) & ~moving
    thin = np.isin(classes, _THIN_CLASSES)
    speeds = _speeds(scans, poses, np.split(moving, np.cumsum([len(scan) for scan in labelled])[:-1]))
    by_speed = (speeds >= _MOVING_SPEED, speeds < _STANDING_SPEED)
    for method, (masks, seconds) in results.items():
        removed = np.concatenate(masks[: len(files)])
        yield [
            name,
            method,
            f"{removed[moving].mean():.3f}",
            f"{1 - removed[static].mean():.4f}",
            f"{1 - removed[thin].mean():.4f}" if thin.any() else "–",
            *(
                f"{removed[moving][chosen].mean():.3f} (of {chosen.mean():.1%})" if chosen.any() else "–"
                for chosen in by_speed
            ),
            f"{1e3 * seconds / len(scans):.0f}",
        ]


def _dufomap(scans: list[Scan], poses: np.ndarray, origin: tuple[float, ...]) -> tuple[list[np.ndarray], float]:
    from dufomap import dufomap

    peer = dufomap(0.1, 0.2, 1, num_threads=1)
    clouds = [(corrected_points(scan, scan.sensor) if scan.sensor else scan.xyzi)[:, :3] - origin for scan in scans]
    posed = [(np.nan_to_num(cloud), T @ pose(translation=origin)) for cloud, T in zip(clouds, poses, strict=True)]
    start = process_time()
    for cloud, T in posed:
        peer.run(cloud, T)
    peer.oncePropagateCluster(if_propagate=True)
    masks = [peer.segment(cloud, T) > 0 for cloud, T in posed]
    return masks, process_time() - start


def _speeds(scans: list[Scan], poses: np.ndarray, labelled_moving: list[np.ndarray]) -> np.ndarray:
    """The measured speed of each point that is labelled moving, since a tracked box can jitter on a parked car.

    Each cluster of them is registered to the scans half a second earlier and later, and the shorter shift counts.
    """
    segmenter = GroundSegmenter()
    last = len(labelled_moving) + _SCANS_APART
    clouds = [transform(T, scan.points.astype(float)) for scan, T in zip(scans[:last], poses, strict=False)]
    upright = [~segmenter.segment(scan) & np.isfinite(scan.points).all(axis=1) for scan in scans[:last]]
    trees = [cKDTree(cloud[chosen], balanced_tree=False) for cloud, chosen in zip(clouds, upright, strict=True)]
    speeds = []
    for number, moving in enumerate(labelled_moving):
        others = [trees[other] for other in (number - _SCANS_APART, number + _SCANS_APART) if 0 <= other < len(trees)]
        points = clouds[number][moving]
        clusters = clusters_of(points, _CLUSTER_VOXEL_SIZE)
        shifts = np.zeros(len(points))
        for cluster in np.unique(clusters):
            body = points[(clusters == cluster) & upright[number][moving]]
            shifts[clusters == cluster] = min(_shift(body[:: len(body) // 100 + 1], tree) for tree in others)
        speeds.append(shifts / (_SCANS_APART * _PERIOD))
    return np.concatenate(speeds)


def _shift(points: np.ndarray, target: cKDTree) -> float:
    """Metres by point-to-point ICP of a level translation. It is infinite if the points are not found near by."""
    if not len(points):
        return np.inf
    shift = np.zeros(3)
    for _ in range(12):
        distances, nearest = target.query(points + shift, distance_upper_bound=1.0)
        found = np.isfinite(distances)
        if found.any():
            shift[:2] = (target.data[nearest[found]] - points[found]).mean(axis=0)[:2]
    return float(np.linalg.norm(shift)) if found.mean() > 0.8 else np.inf
