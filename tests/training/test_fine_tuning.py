import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from helpers import cli, succeeds

from ringodom.inference.model import SHIPPED, load_model
from ringodom.training.checkpoint import load_checkpoint
from ringodom.training.export import as_model, largest_difference, record_calls
from ringodom.training.recover import recover

BEST = "checkpoints/best.ckpt"


@pytest.fixture
def unlabelled(kitti, tmp_path):
    """A folder of scans, with no poses and no labels."""
    return shutil.copytree(kitti / "sequences/04/velodyne", tmp_path / "own" / "scans")


def fine_tune(recording, out, *overrides):
    data = ["data=recordings", f"data.train=[{recording}]", "data.batch_size=2"]
    outcome = succeeds("train", *data, "logger=none", "threads=1", f"out={out}", *overrides)
    before, after = re.search(r"before: (\S+); after: (\S+)", outcome.out).groups()
    return outcome, float(before), float(after)


@pytest.mark.parametrize("name", sorted(file.stem for file in SHIPPED.glob("*.onnx")))
def test_a_run_starts_from_exactly_the_shipped_weights(train, tmp_path, name):
    outcome = train(tmp_path, f"init=shipped/{name}", "trainer.limit_val_batches=1", "data.batch_size=1", steps=0)
    assert outcome.status == 0, outcome.err
    started = as_model(load_checkpoint(tmp_path / BEST), name)
    assert largest_difference(started, record_calls(load_model(f"shipped/{name}"))[:1])[0] < 2e-3


def test_a_regression_network_can_be_given_more_previous_scans(train, tmp_path):
    options = ["model=normalised_regression", "init=shipped/regression", "model.network.previous=3"]
    assert train(tmp_path, *options, "trainer.limit_val_batches=1", steps=0).status == 0
    grown = load_checkpoint(tmp_path / BEST).network
    matrices = torch.randn(1, 4, 5, 64, 360, generator=torch.Generator().manual_seed(0)) / 10
    assert torch.allclose(grown(matrices), recover(SHIPPED / "regression.onnx").network(matrices[:, -2:]), atol=1e-3)


def test_worse_weights_are_not_kept(unlabelled, tmp_path):
    options = ["init=shipped/ground", "trainer.max_steps=3", "model.optimizer.lr=1"]
    outcome, before, after = fine_tune(unlabelled, tmp_path / "run", *options)
    assert after > before and "keeps the weights of shipped/ground" in outcome.out and "automatic" in outcome.err
    assert load_checkpoint(tmp_path / "run" / BEST).steps == 0


def test_fine_tuning_needs_no_poses_and_keeps_better_weights(train, small, unlabelled, tmp_path):
    train(tmp_path / "first", *small["normalised"], steps=0)
    succeeds("export", tmp_path / "first" / BEST, "--out", tmp_path / "first.onnx")
    options = [f"init={tmp_path / 'first.onnx'}", "trainer.max_steps=30", "++data.samples.augment=false"]
    _, before, after = fine_tune(unlabelled, tmp_path / "run", *options)
    assert after < 0.7 * before and load_checkpoint(tmp_path / "run" / BEST).steps == 30

    # The scans that were set aside are the last fifth, and none of them was trained on.
    *_, trained, aside = load_checkpoint(tmp_path / "run" / BEST).origin["recordings"]
    trained, aside = set(trained["scans"].split()), set(aside["scans"].split())
    assert not trained & aside and len(trained) + len(aside) == len(list(unlabelled.iterdir())) > 2 * len(aside)
    outcome, resumed_before, _ = fine_tune(
        unlabelled, tmp_path / "run", *options, "trainer.max_steps=31", "resume=true"
    )
    assert resumed_before == before and "model." not in outcome.err


def test_fine_tuning_resumes_without_init_given_again(unlabelled, tmp_path):
    options = (unlabelled, tmp_path / "run", "trainer.limit_val_batches=1")
    fine_tune(*options, "init=shipped/l05_deconv", "trainer.max_steps=1")
    fine_tune(*options, "resume=true", "trainer.max_steps=2")
    assert load_checkpoint(tmp_path / "run/checkpoints/last.ckpt").config["init"] == "shipped/l05_deconv"


def test_own_recordings_are_evaluated_with_no_training_set_named(kitti, tmp_path):
    data = ["data=recordings", f"data.test=[{kitti / 'sequences/04'}]"]
    succeeds("eval", "checkpoint=shipped/l05_deconv", *data, "threads=1", f"out={tmp_path}")
    assert list(json.loads((tmp_path / "metrics.json").read_text())["sequences"]) == ["04"]


def test_weights_that_do_not_fit_the_settings_are_refused(train, tmp_path):
    assert train(tmp_path, "init=shipped/ground", "model=motion").refused("model=ground")
    assert train(tmp_path, "init=shipped/rotation", "model.network.width=3").refused("model.network.width=8")


def test_a_setting_of_the_model_that_init_brings_can_be_added(train, tmp_path):
    """Hydra asks for the plus, since the default model has no such key."""
    outcome = train(
        tmp_path, "init=shipped/l05_deconv", "+data.samples.strip=48", "trainer.limit_val_batches=1", steps=0
    )
    assert outcome.status == 0, outcome.err
    assert load_checkpoint(tmp_path / BEST).config["data"]["samples"]["strip"] == 48


def test_an_export_that_does_not_record_its_network_is_recovered(train, small, tmp_path):
    train(tmp_path, *small["motion"], "model.network.half_weight_range=0.0", "trainer.limit_val_batches=0")
    succeeds("export", tmp_path / BEST, "--out", tmp_path / "m.onnx")
    model = onnx.load(tmp_path / "m.onnx")
    description = json.loads(model.metadata_props[0].value)
    del description["origin"]
    model.metadata_props[0].value = json.dumps(description)
    onnx.save(model, tmp_path / "m.onnx")
    original, recovered = load_checkpoint(tmp_path / BEST), recover(tmp_path / "m.onnx")
    assert recovered.config["model"]["network"] == original.config["model"]["network"]
    image = torch.randn(1, 8, 8, 16)
    assert torch.allclose(recovered.network.describer.stem(image), original.network.describer.stem(image), atol=1e-5)


def test_the_worked_example_of_an_own_network(kitti, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/own-network.md").read_text()
    (tmp_path / "mynet.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    commands = re.search(r"```sh\n(.*?)```", page, re.S)[1].replace("\\\n", "").replace("KITTI", str(kitti))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for command in commands.splitlines():
        succeeds(*shlex.split(command)[1:], *(["logger=none"] if " train " in command else []))
    assert load_checkpoint(Path("run/checkpoints/last.ckpt"), ["mynet"]).steps == 60
    assert json.loads(Path("scores/metrics.json").read_text())["pooled"]["all_ranges"]["f1"] > 0.85
    assert 0.2 < np.load(next(Path("ground/masks").iterdir())).mean() < 0.9
    assert recover(Path("mine.onnx"), ["mynet"]).network.layers[0].out_channels == 16

    del sys.modules["mynet"]
    assert cli("export", f"run/{BEST}", "--out", "other.onnx", "--trust", "my").refused("--trust mynet")
    assert cli("eval", f"checkpoint=run/{BEST}", "out=other").refused("--trust mynet")
    assert cli("train", "init=mine.onnx", "out=other").refused("--trust mynet")
    assert "mynet" not in sys.modules
