from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ringodom import RingodomError, open_recording, read_imu
from ringodom.geometry.se3 import from_euler, pose
from ringodom.io.gnss import read_gnss
from ringodom.io.kitti import read_camera
from ringodom.io.labels import read_ground
from ringodom.io.sensor_file import find_sensor, read_sensor, write_sensor
from ringodom.io.text import read_table
from ringodom.io.trajectory import read_trajectory
from ringodom.scan.profiles import PROFILES

RNG = np.random.default_rng(0)
POSES = pose(from_euler(RNG.normal(0, 0.3, (30, 3))), RNG.normal(0, 2000, (30, 3)))
TIMES = 100 + 0.01 * np.arange(30)
QUATERNIONS = Rotation.from_matrix(POSES[:, :3, :3]).as_quat()
FORMS = {
    "commas": lambda t: t.replace(" ", ","),
    "commas and spaces": lambda t: t.replace(" ", " , "),
    "tabs": lambda t: t.replace(" ", "\t"),
    "semicolons": lambda t: t.replace(" ", ";").replace("\n", ";\n"),
    "decimal commas": lambda t: t.replace(" ", ";").replace(".", ","),
    "decimal commas and spaces": lambda t: t.replace(".", ","),
    "quoted decimal commas": lambda t: "".join(
        '"' + '","'.join(r.split()) + '"\n' for r in t.replace(".", ",").splitlines()
    ),
    "BOM": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "UTF-16 without a mark": lambda t: t.encode("utf-16-le"),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "comments and blanks": lambda t: "# 1 2 3\n\n" + t.replace("\n", "  # note\n\n", 2) + "\n\n",
    "a title in a code page": lambda t: ("Mesure n° 4 à Brno\n" + t).encode("cp1252"),
    "a column of words": lambda t: t.replace(" ", ",").replace("\n", ",lidar\n") if t[0] != "P" else t,
    "real minus signs": lambda t: t.replace(" -", " \u2212"),
}


def text_of(rows):
    return "".join(" ".join(f"{value:.9f}" for value in row) + "\n" for row in rows)


def saved(folder, content, name="file.txt"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


KINDS = {
    "kitti": (text_of(POSES[:, :3].reshape(-1, 12)), lambda p: read_trajectory(p).poses),
    "tum": (text_of(np.column_stack([TIMES, POSES[:, :3, 3], QUATERNIONS])), lambda p: read_trajectory(p).poses),
    "imu": (text_of(np.column_stack([TIMES, RNG.normal(0, 1, (30, 6))])), lambda p: read_imu(p).rotations),
    "cloud": (text_of(RNG.normal(0, 9, (30, 3))), lambda p: open_recording(p)[0].xyzi),
    "calibration": ("P0: " + text_of([np.ones(12)]) + "Tr: " + text_of([POSES[0, :3].ravel()]), read_camera),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_saved_forms_give_the_clean_result(tmp_path, kind, form):
    text, read = KINDS[kind]
    assert np.array_equal(read(saved(tmp_path, FORMS[form](text))), read(saved(tmp_path, text, "clean.txt")))


@pytest.mark.parametrize("kind", ["kitti", "tum", "imu", "cloud"])
def test_a_leading_frame_number(tmp_path, kind):
    text, read = KINDS[kind]
    numbered = "".join(f"{k} {line}\n" for k, line in enumerate(text.splitlines()))
    assert np.array_equal(read(saved(tmp_path, numbered)), read(saved(tmp_path, text, "clean.txt")))


@pytest.mark.parametrize("line", [1, 7, 30])
@pytest.mark.parametrize(
    "damage",
    [
        lambda r: r.replace(".", "x", 1),
        lambda r: "#DIV/0!" + r[r.index(" ") :],
        lambda r: r.rpartition(" ")[0],
        lambda r: "nan" + r[r.index(" ") :],
    ],
)
def test_a_bad_line_is_named(tmp_path, line, damage):
    lines = KINDS["kitti"][0].splitlines()
    lines[line - 1] = damage(lines[line - 1])
    with pytest.raises(RingodomError, match=rf"file.txt: line {line}:"):
        read_trajectory(saved(tmp_path, "\n".join(lines)))


def test_a_header_decides_the_quaternions_order(tmp_path):
    rows = text_of(np.column_stack([TIMES, np.roll(QUATERNIONS, 1, axis=1), POSES[:, :3, 3]]))
    assert np.allclose(read_trajectory(saved(tmp_path, "time qw qx qy qz x y z\n" + rows)).poses, POSES, atol=1e-6)


@given(
    st.lists(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3), min_size=2, max_size=9),
    st.sampled_from(list(FORMS)),
)
def test_any_numbers_come_back(tmp_path, rows, form):
    text = "".join(" ".join(map(repr, row)) + "\n" for row in rows)
    assert read_table(saved(tmp_path, FORMS[form](text))).values.tolist() == rows


@pytest.mark.parametrize(
    "read", [read_trajectory, read_imu, read_camera, read_gnss, read_sensor, lambda p: read_ground(p, 9)]
)
@given(content=st.binary(max_size=80) | st.text('0123456789 .,;-e\n\t"#:Trnaxqw[]', max_size=120))
def test_junk_is_read_or_refused_in_one_line(tmp_path, read, content):
    try:
        assert read(saved(tmp_path, content)) is not None
    except RingodomError as error:
        assert "file.txt" in str(error) and "\n" not in str(error)


@given(st.sampled_from(list(KINDS)), st.integers(0, 200), st.sampled_from(b'0,; \n-.e\xff"#'))
def test_one_changed_byte_never_crashes(tmp_path, kind, place, byte):
    text, read = KINDS[kind]
    with suppress(RingodomError):
        assert np.size(read(saved(tmp_path, text[:place].encode() + bytes([byte]) + text[place + 1 :].encode())))


def test_sensor_profiles_round_trip_and_take_beams_in_any_order(tmp_path):
    write_sensor(tmp_path / "s.yaml", PROFILES["kitti"])
    found = find_sensor(tmp_path / "s.yaml")
    assert found.elevations == pytest.approx(PROFILES["kitti"].elevations) and found.elevation_correction > 0
    own = read_sensor(saved(tmp_path, "elevations_deg: [-5, 5, 0]\nbeam_heights: [1, 2, 3]\nsweep: {duration: 0.05}"))
    assert own.beam_heights == (2, 3, 1) and own.sweep.duration == 0.05


@pytest.mark.parametrize(
    ("extra", "cause"), [("format_version: 3", "upgrade"), ("max_rang: 3", "max_rang"), ("sweep: {duration: x}", "x")]
)
def test_bad_sensor_profiles(tmp_path, extra, cause):
    with pytest.raises(RingodomError, match=cause):
        read_sensor(saved(tmp_path, f"elevations_deg: [1, 2]\n{extra}"))
