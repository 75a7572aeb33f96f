import os
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
import onnx
import pytest

from ringodom import GroundSegmenter, Odometry, RingodomError, open_recording
from ringodom.evaluation.drift import short_drift
from ringodom.inference.model import SHIPPED, load_model
from ringodom.training.export import record_calls


def test_shipped_models_go_by_name_unless_a_file_has_it(tmp_path, monkeypatch, scans):
    assert np.array_equal(
        GroundSegmenter(model="shipped/ground").segment(scans[0]), GroundSegmenter().segment(scans[0])
    )
    with pytest.raises(RingodomError, match=r"shipped/grund.*shipped/ground"):
        load_model("shipped/grund")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shipped").mkdir()
    (tmp_path / "shipped/ground.onnx").write_bytes((SHIPPED / "rotation.onnx").read_bytes())
    assert load_model("shipped/ground.onnx").info.task == "rotation"


@pytest.mark.parametrize("file", sorted(SHIPPED.glob("*.onnx")), ids=lambda file: file.stem)
def test_dimensions_of_one_name_have_one_size(file):
    graph = onnx.load(file).graph
    model = load_model(file)
    model = replace(model, info=replace(model.info, sensor=replace(model.info.sensor, firings=500)))
    for inputs, outputs in record_calls(model):
        sizes = defaultdict(set)
        for port in (*graph.input, *graph.output):
            for dimension, size in zip(
                port.type.tensor_type.shape.dim, (inputs | outputs)[port.name].shape, strict=True
            ):
                assert dimension.dim_param or dimension.dim_value == size
                sizes[dimension.dim_param or size].add(size)
        assert all(len(each) == 1 for each in sizes.values()), sizes


TELEMETRY = """
import os, sys
from ringodom.inference.model import load_model

def report(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)

sys.addaudithook(report)
load_model("shipped/ground").run({})
"""


@pytest.mark.parametrize(("chosen", "expected"), [({}, "1"), ({"ORT_DISABLE_TELEMETRY": "0"}, "0")])
def test_telemetry_is_off_before_onnx_runtime_starts_unless_the_user_chose(chosen, expected):
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"} | chosen
    assert subprocess.check_output([sys.executable, "-c", TELEMETRY], env=environment, text=True).strip() == expected


def test_the_shipped_regression_network_drifts_under_five_percent_on_a_drive_that_it_never_saw(real):
    recording = open_recording(real / "kitti/sequences/04")
    reference = recording.reference()
    odometry = Odometry("kitti", "cnn", model="shipped/regression", rotation="reference", reference=reference)
    poses = np.array([odometry.step(scan).T_world_sensor for scan in recording])
    assert short_drift(poses, reference).translation_percent < 5
