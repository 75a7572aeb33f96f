import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import cli, succeeds
from hydra import compose, initialize_config_module
from hydra.utils import instantiate

from ringodom import Odometry, RingodomWarning
from ringodom.training import export
from ringodom.training.checkpoint import load_checkpoint
from ringodom.training.evaluate import evaluate
from ringodom.training.fit import fit

ROOT = Path(__file__).parents[2]
SPLIT = ["data=kitti", "data.train=['01']", "data.val=['00']", "data.test=['04']"]
QUICK = ["trainer.max_steps=2", "data.batch_size=2", "logger=none"]
SMALL_REGRESSION = ["experiment=regression", "model.network.previous=2", "model.network.columns=48"]


def config(name, *overrides):
    with initialize_config_module("ringodom.conf", version_base="1.3"):
        return compose(name, [str(override) for override in overrides])


def train(kitti, out, *overrides):
    fit(config("train", *SPLIT, f"data.root={kitti}", *QUICK, f"out={out}", *overrides))
    return out / "checkpoints/last.ckpt"


def scores(kitti, out, *overrides):
    evaluate(config("eval", *SPLIT, f"data.root={kitti}", f"out={out}", *overrides))
    return json.loads((out / "metrics.json").read_text())


def script(name, kitti, folder, *overrides):
    command = [
        sys.executable,
        *([ROOT / name] if "." in name else ["-m", name, "train"]),
        *overrides,
        *SPLIT,
        f"data.root={kitti}",
    ]
    return subprocess.run(
        command, cwd=folder, capture_output=True, text=True, check=False, env=os.environ | {"OMP_NUM_THREADS": "1"}
    )


@pytest.fixture(scope="module")
def regression(kitti, tmp_path_factory):
    return train(kitti, tmp_path_factory.mktemp("regression"), *SMALL_REGRESSION)


@pytest.mark.parametrize(
    "choice",
    [f"{g}={f.stem}" for g in ("experiment", "model", "trainer") for f in sorted((ROOT / "conf" / g).glob("*.yaml"))],
)
def test_every_config_builds(choice):
    built = config("train", choice, "data.root=nowhere")
    if choice == "model=own_ground":
        built.model.network._target_ = "ringodom.models.thesis_ground.ThesisGroundNetwork"
    task = instantiate(built.model)
    assert (
        task._optimizer(task.parameters()).param_groups
        and instantiate(built.data).samples.columns == task.network.columns
    )
    if choice.startswith("experiment=shipped"):
        assert not {"04", "08"} & {*built.data.train, *built.data.val}
    assert choice != "experiment=shipped_ground" or "0005" not in built.data.train


def test_the_slurm_launcher_composes():
    with initialize_config_module("ringodom.conf", version_base="1.3"):
        built = compose("train", ["launcher=slurm", "trainer=ddp"], return_hydra_config=True)
    assert built.hydra.launcher._target_.endswith("SlurmLauncher") and built.hydra.launcher.tasks_per_node == 2


@pytest.mark.parametrize("model", ["motion", "classifier", "ground", "l03_deconv_inc"])
def test_train_in_mixed_precision_then_export_and_evaluate_both_alike(kitti, tmp_path, model):
    checkpoint = train(kitti, tmp_path, f"model={model}", "trainer.precision=bf16-mixed")
    succeeds("export", checkpoint, "--out", tmp_path / "m.onnx")
    assert str(ROOT).encode() not in (tmp_path / "m.onnx").read_bytes()
    before, after = (
        scores(kitti, tmp_path / file.suffix[1:], f"checkpoint={file}", "every=3")
        for file in (checkpoint, tmp_path / "m.onnx")
    )
    if before["task"] == "ground":
        assert before["pooled"]["all_ranges"] == pytest.approx(after["pooled"]["all_ranges"], abs=2e-3)
    else:
        assert before["sequences"]["04"]["ate_rmse_m"] == pytest.approx(
            after["sequences"]["04"]["ate_rmse_m"], abs=5e-3
        )
        assert np.loadtxt(tmp_path / "onnx/kitti/04.txt").shape[1] == 12


def test_the_ground_network_learns(kitti, tmp_path):
    checkpoint = train(kitti, tmp_path, "model=ground", "trainer.max_steps=60")
    assert scores(kitti, tmp_path / "eval", f"checkpoint={checkpoint}")["pooled"]["all_ranges"]["f1"] > 0.95


def test_the_scripts_with_offline_wandb(kitti, tmp_path):
    result = script("train.py", kitti, tmp_path, *SMALL_REGRESSION, "trainer.max_steps=12", "out=run")
    assert result.returncode == 0, result.stderr
    run = tmp_path / "run"
    assert {file.name for file in (run / "checkpoints").iterdir()} == {"best.ckpt", "last.ckpt"}
    assert (
        "train/loss" in next(run.glob("logs/*/metrics.csv")).read_text()
        and "max_steps: 12" in (run / "config.yaml").read_text()
    )
    logged = next(run.glob("wandb/offline-run-*/*.wandb")).read_bytes()
    assert all(key in logged for key in (b"train/loss", b"val/step_m", b"RegressionNetwork")) and list(
        run.glob("wandb/**/*.png")
    )
    result = script("eval.py", kitti, tmp_path, "checkpoint=run/checkpoints/best.ckpt", "out=eval")
    assert "too short for the KITTI metric" in result.stdout and (tmp_path / "eval/sequences/04/errors.png").exists()


@pytest.mark.parametrize("name", ["train.py", "ringodom"])
def test_two_processes_under_ddp(kitti, tmp_path, name):
    result = script(
        name, kitti, tmp_path, *SMALL_REGRESSION, *QUICK, "trainer=ddp", "trainer.accelerator=cpu", "out=run"
    )
    assert result.returncode == 0 and "MEMBER: 2/2" in result.stdout + result.stderr, result.stderr
    assert load_checkpoint(tmp_path / "run/checkpoints/best.ckpt").steps == 2


def test_a_sweep(kitti, tmp_path):
    result = script("train.py", kitti, tmp_path, "--multirun", *SMALL_REGRESSION, *QUICK, "seed=1,2", "out=sweep")
    one, two = (load_checkpoint(tmp_path / f"sweep/{job}/checkpoints/last.ckpt") for job in (0, 1))
    assert result.returncode == 0 and not torch.equal(one.network.join.weight, two.network.join.weight)


def test_regression_of_translation_and_of_rotation_run_together(kitti, regression, tmp_path, scans):
    rotation = train(kitti, tmp_path, *SMALL_REGRESSION, "model.network.target=rotation")
    assert scores(kitti, tmp_path / "eval", f"checkpoint={regression}", f"partner={rotation}")["rotation"] == "model"
    succeeds("export", regression, "--out", tmp_path / "t.onnx")
    assert cli(
        "odometry", kitti / "sequences/04", "--out", tmp_path, "--method", "cnn", "--model", tmp_path / "t.onnx"
    ).refused("only translation")
    with pytest.warns(RingodomWarning, match="trained for kitti"):
        Odometry("vlp-16", "cnn", rotation="cls", model=tmp_path / "t.onnx").step(scans[0])


def test_export_fails_and_writes_nothing_if_the_runtimes_disagree(regression, tmp_path, monkeypatch):
    trace = export._trace

    def wrong(network, example):
        network.join.bias.data += 0.1
        return trace(network, example)

    monkeypatch.setattr(export, "_trace", wrong)
    assert cli("export", regression, "--out", tmp_path / "m.onnx").refused("differ") and not list(tmp_path.iterdir())


class Foreign:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return os.mkdir, (self.marker,)


@pytest.mark.parametrize(
    "fault", ["os.mkdir", "ringodom.models.motion.nn.Linear", "ringodom.models.motion.Tensor", "pickle", "newer", "cut"]
)
def test_checkpoints_that_must_not_load(regression, tmp_path, fault):
    content, file, marker = torch.load(regression, weights_only=True), tmp_path / "bad.ckpt", str(tmp_path / "ran")
    if "." in fault:
        content["ringodom"]["config"]["model"]["network"] = {"_target_": fault, "path": marker}
    content["extra"] = Foreign(marker) if fault == "pickle" else None
    content["ringodom"]["format_version"] += fault == "newer"
    torch.save(content, file)
    file.write_bytes(file.read_bytes()[: 2000 if fault == "cut" else None])
    assert cli("export", file, "--out", tmp_path / "m.onnx").refused(file) and not Path(marker).exists()
