import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ringodom import Imu, RingodomError, read_imu
from ringodom.geometry.se3 import angle_of, from_euler
from ringodom.io.gnss import read_gnss
from ringodom.io.text import write_table

TIMES = np.arange(0, 6, 0.005)


def test_rates_integrate_and_the_standing_bias_is_removed():
    rates = np.outer(np.clip(TIMES - 2, 0, None), [0, 0.3, 0.4]) + np.array([0.01, -0.02, 0.05])
    turn = Imu.from_rates(TIMES, rates).rotation_between(1, 4)
    assert Rotation.from_matrix(turn).as_rotvec() == pytest.approx([0, 0.6, 0.8], abs=2e-3)


def test_mounting_and_time_offset():
    imu = Imu(TIMES, from_euler(np.outer(TIMES**2, [0.01, 0, 0]))).mounted(from_euler((0, 0, np.pi / 2)), 100)
    assert Rotation.from_matrix(imu.rotation_between(101, 102.0025)).as_rotvec() == pytest.approx(
        [0, 0.0301, 0], abs=1e-5
    )


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: Imu.from_rates(TIMES, np.full((len(TIMES), 3), 2000.0)), "degrees"),
        (lambda: Imu.from_rates(TIMES, np.zeros((len(TIMES), 3))).orientation(7), "covers"),
        (lambda: Imu.from_rates(TIMES + (TIMES > 2), np.zeros((len(TIMES), 3))).orientation(2.5), "gap"),
        (lambda: Imu.from_rates(TIMES + (TIMES > 2), np.zeros((len(TIMES), 3))).rotation_between(1.9, 3.1), "gap"),
    ],
)
def test_unusable_logs_say_why(use, cause):
    with pytest.raises(RingodomError, match=cause):
        use()


def test_quaternion_order_is_read_and_never_guessed(tmp_path):
    rotations = Rotation.from_rotvec(np.outer(TIMES, [0.1, 0.2, 0.3]))
    rows = np.column_stack([TIMES, np.roll(rotations.as_quat(), 1, axis=1)])
    write_table(tmp_path / "named.csv", rows, "timestamp,qw,qx,qy,qz")
    write_table(tmp_path / "bare.csv", rows)
    assert np.allclose(read_imu(tmp_path / "named.csv").rotations, rotations.as_matrix())
    with pytest.raises(RingodomError, match="qx, qy, qz"):
        read_imu(tmp_path / "bare.csv")


def test_euroc_stays_within_a_degree_over_five_seconds(real):
    gyro, truth = (read_imu(real / "formats/euroc" / name / "data.csv") for name in ("imu0", "gt0"))
    for start in np.arange(truth.times[0], min(truth.times[-1], gyro.times[-1]) - 5, 0.5):
        assert angle_of(
            gyro.rotation_between(start, start + 5).T @ truth.rotation_between(start, start + 5)
        ) < np.radians(1)


def test_gnss_metres_agree_with_pyproj_and_lost_fixes_are_skipped(tmp_path):
    from pyproj import Geod

    (tmp_path / "g.csv").write_text("time,lon,lat,alt\n0,8.4,49,100\n1,0,0,0\n2,8.401,49.002,103\n")
    gnss = read_gnss(tmp_path / "g.csv")
    bearing, _, distance = Geod(ellps="WGS84").inv(8.4, 49, 8.401, 49.002)
    assert gnss.local[1] == pytest.approx(
        [distance * np.sin(np.radians(bearing)), distance * np.cos(np.radians(bearing)), 3], abs=0.01
    )
    assert gnss.at(1.0) is None


def test_gravity_reveals_the_bias_of_a_sensor_that_never_stands():
    times = np.arange(0, 40, 0.01)
    truth = Rotation.from_rotvec(np.outer(np.sin(times), [0, 0, 1]))
    rates = np.outer(np.cos(times), [0, 0, 1]) + np.array([0.004, -0.003, 0])
    logs = (Imu.from_rates(times, rates, forces) for forces in (None, truth.inv().apply([0, 0, 9.81])))
    alone, helped = (angle_of(log.rotations[-1].T @ truth[-1].as_matrix()) for log in logs)
    assert helped < 0.05 * alone


def export(path, header, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in ([header] if header else []) + rows) + "\n")
    return str(path)


def imu_columns(prefix, dot="."):
    parts = (("orientation", "xyzw"), ("angular_velocity", "xyz"), ("linear_acceleration", "xyz"))
    return [
        prefix + name
        for part, axes in parts
        for name in (*(f"{part}{dot}{axis}" for axis in axes), *(f"{part}_covariance{k}" for k in range(9)))
    ]


# For each exporter, its header and the start of a row, for a stamp in nanoseconds that arrives 80 ms later.
EXPORTS = {
    "rostopic": (
        ["%time", "field.header.seq", "field.header.stamp", "field.header.frame_id", *imu_columns("field.")],
        lambda ns, frame: [ns + 8 * 10**7, 1, ns, frame],
    ),
    "ros2 topic": (None, lambda ns, frame: [*divmod(ns, 10**9), frame]),
    "bagpy": (
        ["Time", "header.stamp.secs", "header.stamp.nsecs", "header.frame_id", *imu_columns("")],
        lambda ns, frame: [ns / 1e9 + 0.08, *divmod(ns, 10**9), frame],
    ),
    "plotjuggler": (
        ["__time", "/imu/header/stamp", "/imu/header/frame_id", *imu_columns("/imu/", "/")],
        lambda ns, frame: [ns / 1e9 + 0.08, ns / 1e9, frame],
    ),
}


@pytest.mark.parametrize("exporter", EXPORTS)
@pytest.mark.parametrize("orientation", ["flagged", "identity", "ned"])
def test_exports_of_ros_messages_follow_rep_145(tmp_path, exporter, orientation):
    header, start = EXPORTS[exporter]
    rows = []
    for k in range(50):
        quaternion = {
            "flagged": Rotation.from_euler("x", k).as_quat(),
            "identity": [0, 0, 0, 1],
            "ned": (Rotation.from_euler("x", np.pi) * Rotation.from_euler("z", k / 200)).as_quat(),
        }[orientation]
        values = [*quaternion, -(orientation == "flagged"), *[0] * 8, 0, 0, 0.5, *[0] * 9, 0, 0, 9.8, *[0] * 9]
        rows.append([*start(220 * 10**9 + k * 10**7, "imu_ned" if orientation == "ned" else "imu"), *values])
    imu = read_imu(export(tmp_path / "imu.csv", header, rows))
    assert imu.times[0] == pytest.approx(220) and imu.rotations[0, 2, 2] == pytest.approx(1)
    assert Rotation.from_matrix(imu.rotation_between(220, 220.4)).as_rotvec() == pytest.approx([0, 0, 0.2], abs=1e-4)


@pytest.mark.parametrize("gravity", [9.81, 1.0, 1000.0])
def test_accelerations_before_rates_are_not_taken_for_rates(tmp_path, gravity):
    with pytest.raises(RingodomError, match="look like accelerations"):
        read_imu(export(tmp_path / "imu.csv", None, [[k / 100, 0, 0, gravity, 0, 0, 0.2] for k in range(20)]))


def test_rates_under_other_names_keep_their_unit_and_gravity_is_no_rate(tmp_path):
    header = ["time", *(f"{angle} rate (deg/s)" for angle in ("roll", "pitch", "yaw"))]
    imu = read_imu(export(tmp_path / "imu.csv", header, [[k / 100, 0, 0, 12] for k in range(20)]))
    assert np.degrees(angle_of(imu.rotation_between(0, 0.1))) == pytest.approx(1.2)
    with pytest.raises(RingodomError, match="look like accelerations"):
        read_imu(export(tmp_path / "imu.csv", None, [[k / 100, 0, 0.1, 9.8] for k in range(20)]))


def test_angles_need_their_unit_and_blank_rates_are_left_out(tmp_path):
    rows = [[k / 100, 0, 0, "" if k == 4 else k] for k in range(20)]
    with pytest.raises(RingodomError, match="unit"):
        read_imu(export(tmp_path / "imu.csv", ["t", "roll", "pitch", "yaw"], rows))
    angles = read_imu(export(tmp_path / "imu.csv", ["t", "roll [deg]", "pitch [deg]", "yaw [deg]"], rows))
    assert np.degrees(angle_of(angles.rotation_between(0, 0.1))) == pytest.approx(10)
    assert len(read_imu(export(tmp_path / "imu.csv", ["t", "wx [deg/s]", "wy", "wz"], rows)).times) == 19


def test_an_export_of_navsatfix_keeps_its_stamps_status_and_covariance(tmp_path):
    names = ["header.stamp", "status.status", "latitude", "longitude", "altitude"]
    names += [*(f"position_covariance{k}" for k in range(9)), "position_covariance_type"]
    rows = [[(k + 9) * 10**9, k * 10**9, -(k == 2), 49, 8, 100, *np.eye(3).ravel() * k**2, 2] for k in range(1, 5)]
    gnss = read_gnss(export(tmp_path / "fix.csv", ["%time", *(f"field.{name}" for name in names)], rows))
    assert gnss.times.tolist() == gnss.sigmas.tolist() == [1, 3, 4]
