"""Evaluating a checkpoint or an exported model, through the same code that runs on the robot."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import torch
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from scipy.spatial.transform import Rotation

from ringodom.errors import InputError, OptionError, warn
from ringodom.evaluation.ground_plots import precision_recall_figure
from ringodom.evaluation.plots import save_figure
from ringodom.evaluation.score import Paired, over_sequences
from ringodom.evaluation.tables import ground_table, odometry_table
from ringodom.files import write_bytes, write_json, write_text
from ringodom.geometry.se3 import angle_of, invert, pose, steps_of
from ringodom.ground.segmenter import GroundSegmenter
from ringodom.inference.model import Model, load_model, model_path
from ringodom.io.opening import open_imu
from ringodom.odometry.odometry import Odometry
from ringodom.pipelines.common import FORMAT_VERSION, make_room
from ringodom.pipelines.ground import GroundJob
from ringodom.pipelines.odometry import run_odometry

from .checkpoint import load_checkpoint
from .export import as_model
from .overlap import earlier_uses

_FILES = ("metrics.json", "table.md", "config.yaml", "precision_recall.png", "sequences", "kitti")


def evaluate(config: DictConfig, given: Collection[str] = ()) -> None:
    """`given` are the keys that the command line sets."""
    if OmegaConf.is_missing(config.data, "train"):  # evaluation reads only data.test
        config.data.train = []
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    if config.threads:
        torch.set_num_threads(config.threads)
    out = Path(config.out).expanduser()
    model = _open(config.checkpoint, config)
    _warn_of_unused(config, given, model)
    sequences = instantiate(config.data, samples=None).open("test")
    names = [Path(sequence.name).name if Path(sequence.name).is_absolute() else sequence.name for sequence in sequences]
    names = [name.replace("/", "_") + (f"_{k}" if names.count(name) > 1 else "") for k, name in enumerate(names)]
    for sequence in sequences:
        print(f"Evaluating on {sequence.name}: {len(sequence)} scans, in {sequence.recording.path}")
    partner = _open(config.partner, config) if config.partner else None
    overlaps = _overlaps([model, partner] if partner else [model], sequences)
    make_room(out, *_FILES)
    write_text(out / "config.yaml", OmegaConf.to_yaml(plain))
    named = dict(zip(names, sequences, strict=True))
    if model.info.task == "ground":
        metrics, table = _ground(model, named, config, out)
    else:
        metrics, table = _odometry(_options(model, partner, config), named, config, out)
    table = "\n".join([table, *(f"Not a test: {overlap}." for overlap in overlaps)])
    heading = {"format_version": FORMAT_VERSION, "task": model.info.task, "overlaps": overlaps}
    write_json(out / "metrics.json", heading | metrics)
    write_text(out / "table.md", table + "\n")
    print(table, f"\nResults and pictures are in {out}", sep="\n")


def _open(name: str, config: DictConfig) -> Model:
    """A checkpoint, an exported model, or `shipped/NAME`."""
    path = model_path(name)
    if path.suffix.lower() == ".onnx":
        return load_model(path, threads=config.threads, provider=config.provider)
    trust = [config.trust] if isinstance(config.trust, str) else list(config.trust)
    return as_model(load_checkpoint(path, trust), str(path), config.device)


def _warn_of_unused(config: DictConfig, given: Collection[str], model: Model) -> None:
    if model.info.task == "ground":
        unused = {"method", "rotation", "partner", "imu", "window", "every"}
    else:
        unused = {"threshold", "ground_classes", "ignored_classes"} | (set() if config.rotation == "imu" else {"imu"})
    if model.name.lower().endswith(".onnx") and not config.partner:
        unused.add("device")
    for key in sorted(unused.intersection(given)):
        warn(f"{key} has no effect on this evaluation of {Path(model.name).name}")


def _overlaps(models: list[Model], sequences: list[Any]) -> list[str]:
    """Warn of test scans that a network has seen before."""
    overlaps = [
        f"{Path(model.name).name} {use}"
        for model in models
        for sequence in sequences
        for use in earlier_uses(sequence, model.info.origin.get("recordings", []))
    ]
    for overlap in overlaps:
        warn(f"{overlap}, so its error there is too low")
    return overlaps


def _ground(model: Model, sequences: dict[str, Any], config: DictConfig, out: Path) -> tuple[dict[str, Any], str]:
    classes = tuple(config.ground_classes), tuple(config.ignored_classes)
    job = GroundJob(GroundSegmenter(model=model), config.threshold, *classes, masks=False)
    scores: dict[str, Any] = {}
    for name, sequence in sequences.items():
        if not sequence.labelled:
            raise InputError(f"{sequence.recording.path}: has no labels to score against")
        job.segmenter = GroundSegmenter(sequence.sensor, model=model, threshold=config.threshold)
        metrics = job.run(sequence.recording.only(sequence.labelled), out / "sequences" / name)
        scores |= {name: metrics["scores"]} if "scores" in metrics else {}
    save_figure(out / "precision_recall.png", precision_recall_figure(job.pooled))
    pooled = job.pooled.summary()
    table = f"{ground_table(scores | {'pooled': pooled})}\n\n{job.protocol()}"
    return {"protocol": job.protocol(), "sequences": scores, "pooled": pooled}, table


def _odometry(
    options: dict[str, Any], sequences: dict[str, Any], config: DictConfig, out: Path
) -> tuple[dict[str, Any], str]:
    scores = {}
    pairs = []
    for name, sequence in sequences.items():
        recording = sequence.recording
        folder = out / "sequences" / name
        reference = recording.reference() if options["rotation"] == "reference" else None
        imu = (
            None if options["rotation"] != "imu" else open_imu(config.imu, recording) if config.imu else recording.imu()
        )
        if options["rotation"] in ("reference", "imu") and reference is None and imu is None:
            raise InputError(f"{recording.path}: has no {options['rotation']} data to take the rotation from")
        odometry = Odometry(
            sequence.sensor, imu=imu, reference=None if reference is None else reference[:: config.every], **options
        )
        scores[name] = run_odometry(recording, odometry, folder, config.every)
        write_bytes(out / "kitti" / f"{name}.txt", (folder / "poses_kitti.txt").read_bytes())
        if "pairs" in scores[name]:
            pairs.append(Paired(np.load(folder / "poses.npy"), recording.reference()[:: config.every]))
            scores[name] |= _beside_mean_motion(pairs[-1])
    together = over_sequences(pairs) if pairs else {}
    table = odometry_table(scores | (together if len(pairs) > 1 else {}))
    lines = [
        f"{name}: a step is off by {s['step_error_m']:.4f} m and {s['step_error_deg']:.3f}° on average; "
        f"predicting the mean motion, by {s['mean_motion_error_m']:.4f} m and {s['mean_motion_error_deg']:.3f}°"
        for name, s in scores.items()
        if "pairs" in s
    ]
    settings = {key: options[key] for key in ("method", "rotation")}
    return settings | {"sequences": scores} | together, "\n".join([table, "", *lines])


def _options(model: Model, other: Model | None, config: DictConfig) -> dict[str, Any]:
    """A network that gives only rotation runs beside the shipped translation; one with none gets the reference's."""
    options = {"method": config.method, "window": config.window, "threads": config.threads, "provider": config.provider}
    if _gives_only_rotation(model):
        model, other = other, model  # type: ignore[assignment]
    elif other and not _gives_only_rotation(other):
        raise OptionError(f"{other.name}: the partner of a translation network must give the rotation")
    if other is not None:
        usual = "classifier" if other.info.task == "rotation" else "model"
    else:
        usual = "reference" if model.info.task == "regression" and config.method == "cnn" else "model"
    return options | {"model": model, "rotation_model": other, "rotation": config.rotation or usual}


def _gives_only_rotation(model: Model) -> bool:
    return model.info.task == "rotation" or model.info.settings.get("target") == "rotation"


def _beside_mean_motion(paired: Paired) -> dict[str, float]:
    """The mean error of a step, beside that of always answering with the sequence's own mean step."""
    estimate = steps_of(paired.estimate)
    truth = steps_of(paired.reference)
    mean_rotation = Rotation.from_matrix(truth[:, :3, :3]).mean().as_matrix()
    mean = pose(mean_rotation, truth[:, :3, 3].mean(axis=0))
    scores = {}
    for name, steps in (("step_error", estimate), ("mean_motion_error", mean)):
        errors = invert(truth) @ steps
        scores[f"{name}_m"] = float(np.linalg.norm(errors[:, :3, 3], axis=1).mean())
        scores[f"{name}_deg"] = float(np.degrees(angle_of(errors)).mean())
    return scores
