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
        (lambda: Imu.from_rates(TIMES, np.full((len(TIMES), 3), 20.0)), "degrees"),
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
