"""Ground segmentation on labelled real scans."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from ringodom import GroundSegmenter, Scan
from ringodom.evaluation.ground import GroundScores
from ringodom.evaluation.tables import number, table
from ringodom.io.labels import read_ground
from ringodom.io.recording import FileRecording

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


def _score(
    new: Callable[[], Callable[[Scan], np.ndarray]], recordings: list[FileRecording], stride: int = 1
) -> dict[str, Any]:
    scores, seconds, scans = GroundScores(), [], list[Scan]()
    for recording in recordings:
        segment = new()
        for index in range(len(recording)):
            if file := recording.label_file(index):
                labels = read_ground(file, len(scan := recording[index]))
                if stride > 1:
                    kept = every_nth_ring(scan, stride)
                    scan, labels = scan.select(kept), labels[kept]
                scores.add(segment(scan), labels, scan.points)
                scans += [scan] if len(scans) < 40 else []
    for scan in scans * 4:  # one after another, as from a sensor, with no scoring in between
        start = perf_counter()
        segment(scan)
        seconds.append(perf_counter() - start)
    return scores.summary() | {"ms": 1e3 * np.median(seconds)}


def _annotated(data: Data) -> list[FileRecording]:
    if not (folder := data.beside("kitti_raw/ground_annotations_0005")) or "0005" not in data.recordings:
        return []
    data.recordings["0005"].labels = folder
    return [data.recordings["0005"]]


def accuracy(data: Data) -> Iterator[str]:
    labelled, rows = list(data.among(*data.labelled).values()), []
    names = " and ".join(data.labelled)
    tests = [(names, labelled, 1, "all_ranges")]
    tests += [
        (f"{names}, every {word} ring", labelled, stride, "all_ranges")
        for word, stride in (("second", 2), ("fourth", 4))
    ]
    tests += [("annotations of 0005, within 60 m", [drive], 1, "within_60m") for drive in _annotated(data)]
    for name, recordings, stride, ranges in tests:
        theirs, ours = (
            _score(new, recordings, stride) for new in (peers.patchwork, lambda: GroundSegmenter("kitti").segment)
        )
        a, b = theirs[ranges]["f1"], ours[ranges]["f1"]
        times = number(theirs["ms"], 1), number(ours["ms"], 1), number(theirs["ms"] / ours["ms"], 1)
        rows.append([name, number(a, 4), number(b, 4), number((1 - b) / (1 - a), 2), *times])
    yield table(
        ["", "Patchwork++ F1", "our F1", "ratio of errors", "Patchwork++ (ms)", "ours (ms)", "times as fast"], rows
    )


def thesis(data: Data) -> Iterator[str]:
    models = {"ours": None} | {name: file for name, stem in _THESIS.items() if (file := data.model(stem))}
    sets = {" and ".join(data.labelled): list(data.among(*data.labelled).values())} | (
        {"0005": drives} if (drives := _annotated(data)) else {}
    )
    rows = []
    for name, model in models.items():
        segmenter = GroundSegmenter("kitti", model=model)
        scores = [_score(lambda s=segmenter: s.probabilities, recordings) for recordings in sets.values()]  # type: ignore[misc]
        cells = [number(score["within_60m"][key], 4) for score in scores for key in ("average_precision", "best_f")]
        rows.append([name, *cells, number(scores[0]["ms"], 1)])
    yield table(["within 60 m", *(f"{key}, {name}" for name in sets for key in ("AP", "best F")), "ms"], rows)
