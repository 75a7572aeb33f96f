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
from ringodom.pipelines.common import sensor_of
from ringodom.pipelines.mapping import run_map
from ringodom.scan.render import corrected_points

from .data import Data

_FIRST_MOVING_CLASS = 252
_MAX_RANGE = 50.0
_SAME_PLACE = 0.2  # metres
_ARGOVERSE_SENSOR = (1.35, 0, 1.59)
_THIN_CLASSES = (51, 80, 81)  # fence, pole, traffic sign


def removal(data: Data) -> Iterator[str]:
    rows: list[list[str]] = []
    if folder := data.beside("argoverse"):
        rows += _rows("argoverse", folder / "lidar", folder / "moving", _ARGOVERSE_SENSOR, data.out)
    if sequence := data.recordings.get("04"):
        rows += _rows("04", sequence.path, sequence.path / "labels", (0, 0, 0), data.out)
    columns = ["moving removed", "static kept", "moving removed, undisputed", "thin kept", "CPU ms a scan"]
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
    undisputed = moving & ~_disputed(labelled, poses, moving, static)
    for method, (masks, seconds) in results.items():
        removed = np.concatenate(masks[: len(files)])
        yield [
            name,
            method,
            f"{removed[moving].mean():.3f}",
            f"{1 - removed[static].mean():.4f}",
            f"{removed[undisputed].mean():.3f} (of {undisputed.sum() / moving.sum():.1%})",
            f"{1 - removed[thin].mean():.4f}" if thin.any() else "–",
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


def _disputed(scans: list[Scan], poses: np.ndarray, moving: np.ndarray, static: np.ndarray) -> np.ndarray:
    """Points labelled moving that lie on something that the labels also call static, and that is not the ground.

    Labels from tracked boxes call a parked car moving whenever its box jitters.
    """
    segmenter = GroundSegmenter()
    upright = ~np.concatenate([segmenter.segment(scan) for scan in scans])
    points = np.concatenate([transform(T, scan.points.astype(float)) for scan, T in zip(scans, poses, strict=False)])
    tree = cKDTree(points[static & upright], balanced_tree=False)
    disputed = moving & upright
    disputed[disputed] = np.isfinite(tree.query(points[disputed], distance_upper_bound=_SAME_PLACE)[0])
    return disputed
