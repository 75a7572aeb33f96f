"""A run does what its settings say, and leaves a true record however it ends."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
import torch
from helpers import cli

from ringodom.models.task import Task
from ringodom.training.checkpoint import load_checkpoint
from ringodom.training.sweeps import split_by_size

LAST = "checkpoints/last.ckpt"
LOGGED = ["logger=csv", "trainer.log_every_n_steps=1"]


def rates(run):
    """The learning rate of each logged step."""
    rows = [row for file in run.glob("logs/*/metrics.csv") for row in csv.DictReader(file.read_text().splitlines())]
    return {int(row["step"]): float(row[key]) for row in rows for key in row if key.startswith("lr") and row[key]}


def record(run):
    return json.loads((run / "run.json").read_text())


def at_step(monkeypatch, step, action):
    usual = Task.training_step

    def training_step(self, batch):
        if self.global_step == step:
            action()
        return usual(self, batch)

    monkeypatch.setattr(Task, "training_step", training_step)


def test_epochs_set_the_length_and_the_schedule(train, small, tmp_path):
    train(tmp_path, *small["regression"], *LOGGED, "trainer.max_epochs=2", "data.epoch_steps=3", steps=None)
    logged = rates(tmp_path)
    assert sorted(logged) == list(range(6)) and logged[0] == 1e-4 and 0 < logged[5] < 1e-5


def test_a_time_limit_ends_the_run_and_its_schedule(train, small, tmp_path):
    outcome = train(tmp_path, *small["regression"], *LOGGED, "trainer.max_time=00:00:00:02", steps=None)
    logged = rates(tmp_path)
    assert outcome.status == 0 and load_checkpoint(tmp_path / LAST).steps == len(logged)
    assert 0 < logged[max(logged)] < max(logged.values()) / 2


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("trainer.max_steps=-1", "max_steps"),
        ("trainer.max_time=600", "DD:HH:MM:SS"),
        ("+trainer.epochs=3", "trainer.epochs"),
        ("trainer.precision=bf16-true", "32 bits"),
        ("data.epoch_steps=0", "epoch_steps"),
        ("data.labels=[nowhere]", "NAME:VALUE"),
        ("resume=shipped/motion", "init="),
        ("init=shipped/nothing", "shipped/motion"),
    ],
)
def test_settings_that_cannot_apply_are_refused(train, tmp_path, override, named):
    assert train(tmp_path, override).refused(named)


def test_a_root_that_no_recording_uses_is_refused(kitti, tmp_path):
    assert cli("train", f"data.root={kitti}", f"out={tmp_path}").refused("data.root", "data=kitti")


def test_a_run_of_no_steps_tells_its_recordings_and_leaves_checkpoints(train, small, kitti, tmp_path):
    outcome = train(tmp_path, *small["regression"], "resume=true", "+epochs=3", steps=0)
    assert "there is no" in outcome.err and "epochs is not a setting" in outcome.err
    assert outcome.out.index(str(kitti / "sequences/01")) < outcome.out.index(str(kitti / "sequences/00"))
    assert load_checkpoint(tmp_path / LAST).steps == load_checkpoint(tmp_path / "checkpoints/best.ckpt").steps == 0


def test_a_run_with_no_validation_leaves_checkpoints(train, small, tmp_path):
    assert "Nothing was validated" in train(tmp_path, *small["regression"], "trainer.limit_val_batches=0").out
    assert load_checkpoint(tmp_path / "checkpoints/best.ckpt").steps == 2


@pytest.mark.parametrize("kind", ["motion", "normalised", "classifier", "ground"])
def test_a_run_resumed_after_ctrl_c_equals_an_unbroken_one(train, small, tmp_path, monkeypatch, kind):
    options = (*small[kind], "data.epoch_steps=3", "trainer.limit_val_batches=0")
    train(tmp_path / "whole", *options, steps=4)
    with monkeypatch.context() as patch:
        at_step(patch, 1, lambda: signal.raise_signal(signal.SIGINT))
        assert train(tmp_path / "parts", *options, steps=4).status == 130
    assert (
        record(tmp_path / "parts")["status"] == "interrupted" and load_checkpoint(tmp_path / "parts" / LAST).steps == 2
    )
    assert train(tmp_path / "parts", *options, steps=4).refused("resume=true")
    assert "warning" not in train(tmp_path / "parts", *options, "resume=true", steps=4).err
    whole, parts = (load_checkpoint(tmp_path / name / LAST).network.state_dict() for name in ("whole", "parts"))
    assert all(torch.equal(whole[key], parts[key]) for key in whole)


def test_changed_settings_apply_on_resume_and_another_network_is_refused(train, small, tmp_path):
    options = (*small["regression"], *LOGGED, "model.cosine=false", "resume=auto")
    train(tmp_path, *options)
    assert train(tmp_path, *options, "model.network.previous=2").refused("model.network.previous")
    assert "model.optimizer.lr" in train(tmp_path, *options, "model.optimizer.lr=1e-6", steps=4).err
    assert rates(tmp_path) == {0: 1e-4, 1: 1e-4, 2: 1e-6, 3: 1e-6}


def test_settings_that_are_added_or_left_out_on_resume_count_as_changed(train, small, tmp_path):
    options = (*small["regression"], "resume=auto", "trainer.limit_val_batches=0")
    circular = "+model.network.circular=true"
    train(tmp_path, *options, circular, steps=1)
    assert train(tmp_path, *options).refused("model.network.circular")
    assert "accumulate_grad_batches" in train(tmp_path, *options, circular, "+trainer.accumulate_grad_batches=2").err


def test_a_best_error_on_other_scans_is_not_kept_on_resume(train, small, tmp_path):
    options = (*small["regression"], "resume=auto", "data.val=[]", "trainer.limit_val_batches=1")
    train(tmp_path, *options, steps=1)
    train(tmp_path, *options, "data.train=['00']", "model.optimizer.lr=1")
    assert load_checkpoint(tmp_path / "checkpoints/best.ckpt").steps == 2


def test_a_checkpoint_whose_cells_had_no_usual_step_opens_and_resumes(train, small, tmp_path):
    options = (*small["normalised"], "resume=auto", "trainer.limit_val_batches=0")
    train(tmp_path, *options)
    content = torch.load(tmp_path / LAST)
    weights = content["state_dict"]
    for name in ("network.local.weight", "network.local.bias"):
        weights[name] = weights[name][[0, 1, 3]]
    for state in list(content["optimizer_states"][0]["state"].values())[-2:]:
        state["mean"] = state["mean"][[0, 1, 3]]
    torch.save(content, tmp_path / LAST)
    local = load_checkpoint(tmp_path / LAST).network.local
    assert torch.equal(local.bias[[0, 1, 3]], weights["network.local.bias"]) and not local.weight[2].any()
    assert train(tmp_path, *options, steps=3).status == 0 and load_checkpoint(tmp_path / LAST).steps == 3


@pytest.fixture
def run_before_widths(train, small, tmp_path):
    """The folder of a run from when the network had 16 and 32 channels, and no setting for them."""
    out = tmp_path / "old"
    train(out, *small["normalised"], "model.network.widths=[16,32]", "trainer.limit_val_batches=0", steps=1)
    content = torch.load(out / LAST)
    del content["ringodom"]["config"]["model"]["network"]["widths"]
    torch.save(content, out / LAST)
    return out


@pytest.mark.parametrize("given", [[], ["model.network.widths=[16,32]"]])
def test_a_run_resumes_with_its_network_after_a_new_setting_has_come(train, small, run_before_widths, given):
    options = (*small["normalised"], "resume=true", "trainer.limit_val_batches=0")
    assert train(run_before_widths, *options, "model.network.widths=[32,48]").refused("[16, 32] → [32, 48]")
    assert train(run_before_widths, *options, *given).status == 0
    resumed = load_checkpoint(run_before_widths / LAST)
    assert resumed.steps == 2 and resumed.network.widths == (16, 32)


def test_a_setting_that_came_after_the_initial_network_is_not_ignored(train, small, run_before_widths, tmp_path):
    options = (*small["normalised"], f"init={run_before_widths / LAST}", "trainer.limit_val_batches=1")
    assert train(tmp_path / "new", *options, "model.network.widths=[32,48]").refused("widths=[16, 32]")
    assert "widths: [32, 48] → [16, 32]" in train(tmp_path / "new", *options, steps=0).err


def test_a_crash_is_recorded_and_its_wandb_run_is_continued(train, tmp_path, monkeypatch):
    import wandb

    exit_codes = []
    finish = wandb.Run.finish
    monkeypatch.setattr(
        wandb.Run, "finish", lambda run, exit_code: exit_codes.append(exit_code) or finish(run, exit_code)
    )
    options = ("model=l04_conv_dec", "logger=wandb", "trainer.limit_val_batches=1")
    with monkeypatch.context() as patch:
        at_step(patch, 1, lambda: 1 / 0)
        assert train(tmp_path, *options).status == 1
    assert record(tmp_path)["status"] == "crashed" and "ZeroDivisionError" in record(tmp_path)["error"]
    assert load_checkpoint(tmp_path / LAST).steps == 1
    train(tmp_path, *options, "resume=true")
    assert record(tmp_path)["status"] == "finished" and exit_codes == [1, 0]
    assert {file.stem for file in tmp_path.glob("wandb/offline-*/*.wandb")} == {f"run-{record(tmp_path)['id']}"}
    assert list(tmp_path.glob("wandb/**/ground*.png")) and (tmp_path / "curves.png").exists()


def test_a_loss_that_is_not_finite_ends_the_run(train, small, tmp_path):
    outcome = train(tmp_path, *small["regression"], "model.optimizer.lr=1e20", steps=9)
    assert outcome.status and "model.optimizer.lr" in outcome.err and record(tmp_path)["status"] == "crashed"


def test_a_run_records_its_commit(train, small, tmp_path):
    head = subprocess.run(["git", "-C", os.path.dirname(__file__), "rev-parse", "HEAD"], capture_output=True, text=True)
    if head.returncode:
        pytest.skip("not a Git checkout")
    train(tmp_path, *small["regression"], steps=0)
    assert record(tmp_path)["commit"].startswith(head.stdout.strip())
    assert load_checkpoint(tmp_path / LAST).origin["commit"] == record(tmp_path)["commit"]


def test_overlap_is_found_in_a_copy_and_told_at_evaluation(train, small, kitti, tmp_path):
    copy = shutil.copytree(kitti / "sequences/01", tmp_path / "copy")
    assert train(tmp_path / "a", *small["regression"], f"data.test=[{copy}]").refused("data.train (01)", copy)
    assert "too low" in train(tmp_path / "b", *small["regression"], f"data.val=[{copy}]", steps=0).err
    cli("export", tmp_path / "b" / LAST, "--out", tmp_path / "b.onnx")
    for model in (tmp_path / "b" / LAST, tmp_path / "b.onnx"):
        for name, seen in (("01", True), ("04", False)):
            data = ["data=kitti", f"data.root={kitti}", f"data.test=['{name}']"]
            outcome = cli("eval", f"checkpoint={model}", *data, "threshold=0.4", f"out={tmp_path / 'scores'}")
            assert "threshold has no effect" in outcome.err
            assert outcome.status == 0 and ("was trained on" in outcome.err) == seen


FAILING = """
import torch
from ringodom.models.regression import RegressionNetwork

class Failing(RegressionNetwork):
    calls = 0

    def forward(self, matrices):
        self.calls += 1
        if self.calls == 2 and torch.distributed.get_rank() == 1:
            raise RuntimeError("the cause")
        return super().forward(matrices)
"""


def test_an_error_on_one_rank_ends_the_job_with_its_cause(split, small, tmp_path):
    (tmp_path / "failing.py").write_text(FAILING)
    options = [*split, *small["regression"], "model.network._target_=failing.Failing", "logger=none", "out=run"]
    command = [
        sys.executable,
        "-m",
        "ringodom",
        "train",
        *options,
        "trainer=ddp",
        "trainer.accelerator=cpu",
        "threads=1",
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert result.returncode and "the cause" in result.stderr
    assert record(tmp_path / "run")["status"] == "crashed" and "the cause" in record(tmp_path / "run")["error"]


def test_a_slurm_sweep_over_devices_is_split_by_size():
    common = ["--multirun", "launcher=slurm", "seed=1,2"]
    sweeps = split_by_size([*common, "trainer.devices=range(1,3)", "out=run"])
    assert [set(sweep) - set(common) for sweep in sweeps] == [
        {"trainer.devices=1", "out='run/devices_1'"},
        {"trainer.devices=2", "out='run/devices_2'"},
    ]
    assert all(set(common) < set(sweep) and not split_by_size(sweep) for sweep in sweeps)
