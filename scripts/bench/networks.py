"""The thesis's networks as shipped, fine-tuning, and the speed of training."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np

from ringodom import GroundSegmenter
from ringodom.evaluation.drift import short_drift
from ringodom.evaluation.ground import GroundScores
from ringodom.evaluation.tables import number, table
from ringodom.geometry.se3 import chain, steps_of
from ringodom.io.labels import read_ground
from ringodom.io.recording import FileRecording

from . import peers
from .data import Data

_FINE_TUNING_TIME = "00:00:10:00"
_TIMED_STEPS = 12


def thesis_odometry(data: Data) -> Iterator[str]:
    """On drives that shipped/regression was not trained on."""
    drives = data.among("04", "0013")
    models: dict[str, Any] = {"N = 1": "shipped/regression"}
    models |= {f"N = {n}": file for n in (3, 5) if (file := data.model(f"regression_n{n}"))}
    runs: dict[str, list[np.ndarray | None]] = {
        "KISS-ICP": [peers.kiss_icp(drive)[0] for drive in drives.values()],
        "untrained, reference": [_one_metre_steps(drive) for drive in drives.values()],
    }
    for name, model in models.items():
        for rotation in ("reference", "classifier", "cls", "imu"):
            runs[f"{name}, {rotation}"] = [_regression_poses(drive, model, rotation) for drive in drives.values()]
    rows = [[name, *map(_drift, poses, drives.values())] for name, poses in runs.items()]
    yield table(["Short drift, %", *drives], rows)


def thesis_ground(data: Data) -> Iterator[str]:
    """On sequences that shipped/l05_deconv was not trained on."""
    sets = {" and ".join(data.labelled): data.among(*data.labelled), "06": data.among("06")}
    segmenter = GroundSegmenter("kitti", model="shipped/l05_deconv")
    rows = []
    for name, new in (("Patchwork++", peers.patchwork), ("`shipped/l05_deconv`", lambda: segmenter.segment)):
        rows.append([name, *(number(_f1(new, recordings), 4) for recordings in sets.values())])
    yield table(["F1", *sets], rows)


def fine_tuning(data: Data) -> Iterator[str]:
    """On a real VLP-32C, with no poses. The error is against registration, on the scans that the run sets aside."""
    recording = data.beside("vlp32c")
    if recording is None:
        return
    with tempfile.TemporaryDirectory() as out:
        overrides = ["init=shipped/motion", "data=recordings", f"data.train=['{recording}']", f"out={out}"]
        overrides += [f"trainer.max_time={_FINE_TUNING_TIME}", "logger=none"]
        subprocess.run([sys.executable, "-m", "ringodom", "train", *overrides], check=True, stdout=sys.stderr)
        record = json.loads(Path(out, "run.json").read_text())
    errors = [number(1e3 * record[key], 2) for key in ("error_before", "best_error")]
    yield table(["Validation error, mm", "before", "after"], [[f"`shipped/motion`, {record['steps']} steps", *errors]])


def training_speed(data: Data) -> Iterator[str]:
    """In CPU time on one thread, with the caches filled and no loader workers."""
    import torch
    from hydra import compose, initialize_config_module
    from hydra.utils import instantiate

    from ringodom.training.allocator import keep_freed_memory  # noqa: TID251

    keep_freed_memory()
    torch.set_num_threads(1)
    rows = []
    for model in ("motion", "normalised_regression", "regression", "classifier", "ground", "l05_deconv"):
        with initialize_config_module("ringodom.conf", version_base="1.3"):
            config = compose(
                "train", [f"model={model}", "data=kitti", f"data.root='{data.kitti}'", "data.train=['00']"]
            )
        scans = instantiate(config.data, val=["07"], test=[])
        scans.prepare_data()
        scans.samples.preload(scans.training)
        task = instantiate(config.model)
        optimizer = instantiate(config.model.optimizer)(task.parameters())
        batches = iter(scans.batches(range(_TIMED_STEPS + 1)))
        loading = []
        learning = []
        for _ in range(_TIMED_STEPS + 1):
            start = process_time()
            batch = next(batches)
            loaded = process_time()
            optimizer.zero_grad()
            torch.stack(list(task.loss(batch).values())).sum().backward()
            optimizer.step()
            loading.append(loaded - start)
            learning.append(process_time() - loaded)
        load = float(np.median(loading[1:]))  # the first step compiles kernels
        step = load + float(np.median(learning[1:]))
        rows.append(
            [f"`{model}`", str(scans.batch_size), number(scans.batch_size / step, 1), number(100 * load / step, 0)]
        )
    yield table(["`model`", "batch", "samples a CPU second", "loading, % of a step"], rows)


def _regression_poses(drive: FileRecording, model: Any, rotation: str) -> np.ndarray | None:
    reference = drive.reference() if rotation == "reference" else None
    imu = drive.imu() if rotation == "imu" else None
    if rotation == "imu" and imu is None:
        return None
    return peers.ringodom(drive, method="cnn", model=model, rotation=rotation, imu=imu, reference=reference)[0]


def _one_metre_steps(drive: FileRecording) -> np.ndarray:
    """What the network answers before training, whatever it is shown."""
    reference = drive.reference()
    assert reference is not None
    steps = steps_of(reference)
    steps[:, :3, 3] = (1, 0, 0)
    return chain(steps)


def _drift(poses: np.ndarray | None, drive: FileRecording) -> str:
    reference = drive.reference()
    if poses is None or reference is None:
        return "–"
    return number(short_drift(poses, reference).translation_percent, 2)


def _f1(new: Any, recordings: dict[str, FileRecording]) -> float:
    scores = GroundScores()
    for recording in recordings.values():
        segment = new()
        for index in range(len(recording)):
            if file := recording.label_file(index):
                scan = recording[index]
                scores.add(segment(scan), read_ground(file, len(scan)), scan.points)
    return scores.summary()["all_ranges"]["f1"]
