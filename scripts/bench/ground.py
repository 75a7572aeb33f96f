"""Ground segmentation on labelled real scans."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from time import perf_counter
from typing import Any, cast

import numpy as np

from ringodom import GroundSegmenter, Scan, open_recording
from ringodom.evaluation.ground import GroundScores
from ringodom.evaluation.tables import number, table
from ringodom.geometry.se3 import from_euler, pose
from ringodom.io.labels import ground_of, read_ground
from ringodom.io.recording import FileRecording
from ringodom.scan.profiles import PROFILES
from ringodom.simulation.snapshots import snapshot

from . import peers
from .data import Data, every_nth_ring

_THESIS = {
    "L05+deconv": "l05_deconv",
    "L05+deconv, no pretraining": "l05_deconv_no_pretraining",
    "L05+deconv, automatic labels only": "l05_deconv_automatic",
    "L04-conv-dec": "l04_conv_dec",
    "L03+deconv-inc": "l03_deconv_inc",
    "L03+deconv-inc-multich": "l03_deconv_inc_multich",
}
_HEADER = ["", "Patchwork++ F1", "our F1", "ratio of errors"]
_VEHICLE = pose(translation=(1.0, 0, 1.73))
_TILTED = pose(from_euler((0, np.radians(30), 0)))
_UPSIDE_DOWN = pose(from_euler((np.pi, 0, 0)))
_PEER_HEIGHT = 1.73  # metres above the ground, at which Patchwork++ expects the sensor
_WARM_UP_SCANS = 10
_TIMED_SCANS = 100

Labelled = list[tuple[Scan, np.ndarray]]  # one recording's scans, each with its labels
Change = Callable[[Scan, np.ndarray], tuple[Scan, np.ndarray]]
Segment = Callable[[Scan], np.ndarray]


def _labelled(recording: FileRecording) -> Labelled:
    files = {index: recording.label_file(index) for index in range(len(recording))}
    scans = [(recording[index], file) for index, file in files.items() if file]
    return [(scan, read_ground(file, len(scan))) for scan, file in scans]


def _score(new: Callable[[], Segment], recordings: list[Labelled]) -> dict[str, Any]:
    scores = GroundScores()
    for recording in recordings:
        segment = new()
        for scan, labels in recording:
            scores.add(segment(scan), labels, scan.points)
    return scores.summary()


def _milliseconds(segment: Segment, recording: Labelled) -> np.ndarray:
    """The median and the 99th percentile, with the scans played again and again, as from a sensor."""
    seconds = []
    for scan, _ in islice(cycle(recording), _WARM_UP_SCANS + _TIMED_SCANS):
        start = perf_counter()
        segment(scan)
        seconds.append(perf_counter() - start)
    return 1e3 * np.percentile(seconds[_WARM_UP_SCANS:], [50, 99])


def _changed(recordings: list[Labelled], change: Change) -> list[Labelled]:
    return [[change(scan, labels) for scan, labels in recording] for recording in recordings]


def _kept(choose: Callable[[Scan], np.ndarray]) -> Change:
    def change(scan: Scan, labels: np.ndarray) -> tuple[Scan, np.ndarray]:
        kept = choose(scan)
        return scan.select(kept), labels[kept]

    return change


def _moved(T_new_cloud: np.ndarray) -> Change:
    return lambda scan, labels: (scan.transformed(T_new_cloud), labels)


def _bare(scan: Scan, labels: np.ndarray) -> tuple[Scan, np.ndarray]:
    return Scan(scan.xyzi), labels


def _at_peers_height(recording: Labelled) -> Labelled:
    """Shifted by the labels' own ground near the origin, which is more than a user would know."""
    heights = [scan.points[(labels == 1) & (np.hypot(*scan.points[:, :2].T) < 10), 2] for scan, labels in recording]
    shift = -_PEER_HEIGHT - float(np.median(np.concatenate(heights)))
    return _changed([recording], _moved(pose(translation=(0, 0, shift))))[0]


def _one_a_voxel(scan: Scan) -> np.ndarray:
    return np.sort(np.unique(np.floor(scan.points / 0.25), axis=0, return_index=True)[1])


def _comparison(name: str, peer_f1: float, f1: float) -> list[str]:
    return [name, number(peer_f1, 4), number(f1, 4), number((1 - f1) / (1 - peer_f1), 2)]


def _annotated(data: Data) -> list[FileRecording]:
    if not (folder := data.beside("kitti_raw/ground_annotations_0005")) or "0005" not in data.recordings:
        return []
    data.recordings["0005"].labels = folder
    return [data.recordings["0005"]]


def accuracy(data: Data) -> Iterator[str]:
    labelled = [_labelled(recording) for recording in data.among(*data.labelled).values()]
    names = " and ".join(data.labelled)
    tests = [(names, labelled, "all_ranges")]
    for word, stride in (("second", 2), ("fourth", 4)):
        thinned = _changed(labelled, _kept(partial(every_nth_ring, stride=stride)))
        tests.append((f"{names}, every {word} ring", thinned, "all_ranges"))
    tests += [("annotations of 0005, within 60 m", [_labelled(drive)], "within_60m") for drive in _annotated(data)]
    rows = []
    for name, recordings, ranges in tests:
        peer_scores = _score(peers.patchwork, recordings)
        scores = _score(lambda: GroundSegmenter("kitti").segment, recordings)
        rows.append(_comparison(name, peer_scores[ranges]["f1"], scores[ranges]["f1"]))
    yield table(_HEADER, rows)


def speed(data: Data) -> Iterator[str]:
    """Fewer beams are made by dropping rings. The profile is that of the beams that are left, or else still KITTI's."""
    whole = _labelled(data.recordings[data.labelled[-1]])
    kitti = PROFILES["kitti"]
    rows = []
    for name, stride, profile_stride in (
        ("64", 1, 1),
        ("32", 2, 2),
        ("16", 4, 4),
        ("16, under the profile of 64", 4, 1),
    ):
        [recording] = _changed([whole], _kept(partial(every_nth_ring, stride=stride)))
        sensor = kitti if profile_stride == 1 else kitti.subset(np.arange(0, kitti.beams, profile_stride))
        methods = [peers.patchwork(), *(GroundSegmenter(sensor, threads=threads).segment for threads in (2, 1))]
        rounds = [[_milliseconds(method, recording) for method in methods] for _ in range(3)]
        peer, *own = np.median(rounds, axis=0)  # they take turns, so that a busy moment sways no one method
        row = [name, _spread(peer)]
        for ours in own:
            row += [_spread(ours), number(peer[0] / ours[0], 1)]
        rows.append(row)
    yield table(["beams", "Patchwork++ (ms)", "ours, two cores", "times as fast", "one core", "times as fast"], rows)


def _spread(milliseconds: np.ndarray) -> str:
    return " / ".join(number(value, 2) for value in milliseconds)


def any_sensor(data: Data) -> Iterator[str]:
    """We get bare points and no options. Patchwork++ gets them level, with the ground where it expects it."""
    kitti = _changed([_labelled(recording) for recording in data.among(*data.labelled).values()], _bare)
    names = " and ".join(data.labelled)
    rng = np.random.default_rng(0)
    tests = [(names, kitti, kitti)]
    for name, T in (("in a vehicle's frame", _VEHICLE), ("tilted by 30°", _TILTED), ("upside down", _UPSIDE_DOWN)):
        tests.append((f"{names}, {name}", _changed(kitti, _moved(T)), kitti))
    for name, choose in (
        ("a random third of the points", lambda scan: rng.random(len(scan)) < 1 / 3),
        ("a forward 70°", lambda scan: np.abs(np.arctan2(scan.points[:, 1], scan.points[:, 0])) < np.radians(35)),
        ("one point a voxel of 0.25 m", _one_a_voxel),
    ):
        part = _changed(kitti, _kept(choose))
        tests.append((f"{names}, {name}", part, part))
    models: dict[str, Path | None] = {}
    left_out = data.model("ground_left_out")
    for name in ("nuscenes_lidarseg", "pandaset"):
        folder = data.beside(name)
        if folder is None:
            continue
        given = [_labelled(cast(FileRecording, open_recording(folder)))]
        level = [_at_peers_height(given[0])]
        if left_out:
            models[f"{name}, left out of training"] = left_out
            tests.append((f"{name}, left out of training", given, level))
        tests.append((f"{name}, trained on", given, level))

    rows = []
    peer_f1: dict[int, float] = {}  # several rows give Patchwork++ the same scans
    for name, given, level in tests:
        if id(level) not in peer_f1:
            peer_f1[id(level)] = _score(peers.patchwork, level)["all_ranges"]["f1"]
        scores = _score(partial(_segmenter, models.get(name)), given)
        rows.append(_comparison(name, peer_f1[id(level)], scores["all_ranges"]["f1"]))
    yield table(_HEADER, rows)


def simulated(data: Data) -> Iterator[str]:
    """Scenes that training never draws. Patchwork++ gets each scan levelled by its true mount."""
    on_side = (np.pi / 2, 0, 0)
    hills = {"slope": 0.12, "roughness": 0.1}
    setups: list[tuple[str, str, float, tuple[float, float, float], dict[str, Any]]] = [
        ("VLP-16 at 0.3 m", "vlp-16", 0.3, (0, 0, 0), {}),
        ("OS1-64 at 4 m", "os1-64", 4.0, (0, 0, 0), {}),
        ("OS1-64 on its side", "os1-64", 1.7, on_side, {}),
        ("HDL-32E on rough hills", "hdl-32e", 1.2, (0, 0, 0), hills),
        ("solid-state, 70°, pitched by 15°", "solid-state-70", 1.0, (0, 0.26, 0), {}),
        ("dome, upside down", "dome", 2.5, (np.pi, 0, 0), {}),
        ("OS0-64 in furnished rooms", "os0-64", 1.3, (0, 0, 0), {"indoors": True}),
    ]
    rows = []
    for name, sensor, height, angles, world in setups:
        mount = pose(from_euler(angles), (0, 0, height))
        snapshots = [snapshot(sensor, mount, seed, **world) for seed in range(5000, 5006)]
        given = [[(Scan(each.scan.xyzi), ground_of(each.classes))] for each in snapshots]
        level = _changed(given, _moved(pose(mount[:3, :3], (0, 0, height - _PEER_HEIGHT))))
        patchwork_f1 = _score(peers.patchwork, level)["all_ranges"]["f1"]
        f1 = _score(partial(_segmenter, None), given)["all_ranges"]["f1"]
        rows.append(_comparison(name, patchwork_f1, f1))
    yield table(["simulated", *_HEADER[1:]], rows)


def _segmenter(model: Path | None) -> Segment:
    return GroundSegmenter(model=model).segment


def thesis(data: Data) -> Iterator[str]:
    models = {"ours": None} | {name: file for name, stem in _THESIS.items() if (file := data.model(stem))}
    sets = {" and ".join(data.labelled): list(data.among(*data.labelled).values())} | (
        {"0005": drives} if (drives := _annotated(data)) else {}
    )
    labelled = [[_labelled(recording) for recording in recordings] for recordings in sets.values()]
    rows = []
    for name, model in models.items():
        segmenter = GroundSegmenter("kitti", model=model)
        scores = [_score(lambda s=segmenter: s.probabilities, recordings) for recordings in labelled]  # type: ignore[misc]
        cells = [number(score["within_60m"][key], 4) for score in scores for key in ("average_precision", "best_f")]
        rows.append([name, *cells, number(_milliseconds(segmenter.probabilities, labelled[0][-1])[0], 1)])
    yield table(["within 60 m", *(f"{key}, {name}" for name in sets for key in ("AP", "best F")), "ms"], rows)
