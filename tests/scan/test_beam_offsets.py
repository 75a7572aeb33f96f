import json
from dataclasses import replace

import numpy as np
import pytest

from ringodom.errors import InputError
from ringodom.geometry.se3 import pose, transform
from ringodom.io.sensor_file import read_sensor, write_sensor
from ringodom.scan.encoder import encode
from ringodom.scan.profiles import PROFILES
from ringodom.scan.render import corrected_points
from ringodom.scan.sensor import BeamOffsets, Sensor
from ringodom.simulation.raycast import NO_TERRAIN, cast_scan
from ringodom.simulation.walk import Walk, distance_to_boxes

NOMINAL = replace(PROFILES["kitti"], firings=360)
OFFSETS = np.random.default_rng(0).uniform(-1, 1, (4, 64)) * [[0.004], [0.05], [0.01], [0.04]]
UNIT = replace(NOMINAL, beam_offsets=BeamOffsets.from_array(OFFSETS))


def test_a_units_offsets_put_its_points_back_on_the_walls():
    walk = Walk(seed=1, seconds=1)
    T = pose(translation=walk.poses[0, :3, 3])
    scan = cast_scan(NO_TERRAIN, walk.solids, UNIT, np.tile(T, (360, 1, 1)), 0, 0, 0)[0]
    turn, depth, height = encode(scan, UNIT).polar
    encoded = np.column_stack([depth * np.cos(2 * np.pi * turn), depth * np.sin(2 * np.pi * turn), height])
    valid = depth > 0

    def worst(points):
        return np.nanmax(distance_to_boxes(transform(T, points[valid, :3]), walk.solids))

    assert valid.mean() > 0.9 and turn.min() >= 0 and turn.max() < 1
    assert worst(encoded) < 2e-4
    assert worst(corrected_points(scan, UNIT)) < 2e-4
    assert worst(corrected_points(scan, NOMINAL)) > 0.04


def test_offsets_survive_a_profile_a_models_metadata_and_a_subset(tmp_path):
    write_sensor(tmp_path / "unit.yaml", UNIT)
    assert "format_version: 2" in (tmp_path / "unit.yaml").read_text()
    assert read_sensor(tmp_path / "unit.yaml").beam_offsets.to_array() == pytest.approx(OFFSETS, abs=1e-5)
    assert Sensor.from_dict(json.loads(json.dumps(UNIT.to_dict()))) == UNIT
    assert UNIT.subset(np.arange(1, 64, 2)).beam_offsets.range == tuple(OFFSETS[1, 1::2])
    assert replace(UNIT, elevations=(0.1, 0.0), beam_heights=(), has_rings=False).beam_offsets is None


def test_a_sensor_without_offsets_is_stored_as_before(tmp_path):
    write_sensor(tmp_path / "nominal.yaml", NOMINAL)
    text = (tmp_path / "nominal.yaml").read_text()
    assert "format_version: 1" in text and "offsets" not in text
    assert "beam_offsets" not in NOMINAL.to_dict()


def test_a_profiles_offsets_follow_its_beams_and_must_be_one_a_beam(tmp_path):
    file = tmp_path / "unit.yaml"
    file.write_text("elevations_deg: [-5, 5, 0]\nrange_offsets: [0.01, 0.02, 0.03]\n")
    assert read_sensor(file).beam_offsets == BeamOffsets((0, 0, 0), (0.02, 0.03, 0.01), (0, 0, 0), (0, 0, 0))
    for wrong in ("[0.01, 0.02]", "0.01", "[0, .nan, 0]"):
        file.write_text(f"elevations_deg: [-5, 5, 0]\nrange_offsets: {wrong}\n")
        with pytest.raises(InputError, match=r"unit\.yaml.*range.offsets"):
            read_sensor(file)
