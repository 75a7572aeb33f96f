"""Logs whose columns are named and ordered as exporters and loggers have them."""

import numpy as np
import pytest

from ringodom import RingodomError, RingodomWarning, read_imu
from ringodom.geometry.se3 import to_euler
from ringodom.io.clock import mended_times
from ringodom.io.clouds import READERS, write_cloud
from ringodom.io.dates import times_in_names
from ringodom.io.gnss import read_gnss
from ringodom.io.subsets import write_subset
from ringodom.io.trajectory import read_trajectory

START = 1_700_000_000  # 2023-11-14 22:13:20 UTC
TIMES = START + np.arange(9) / 10


@pytest.fixture
def log(tmp_path):
    def write(header, row):
        rows = [row.format(k=k, t=time, late=time + 5, start=START, status=-(k == 3)) for k, time in enumerate(TIMES)]
        (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("__time,/imu/header/stamp/nanosec,/imu/header/stamp/sec", "{late},{k}00000000,{start}"),
        ("time,stamp.sec,stamp.nanosec", "{late},{start},{k}00000000"),
        ("time,header_time", "{late},{t}"),
        ("recv_time,timestamp", "{late},{t}"),
        ("sec,usec", "{start},{k}00000"),
        ("date,time", "2023-11-14,22:13:20.{k}"),
        ("time", "2023/11/14/22:13:20.{k}"),
        ("time", "2023-11-14 10:13:20.{k} PM"),
        ("time", "2023-11-14 23:13:20.{k} +0100"),
    ],
)
def test_the_time_of_measurement_in_its_spellings(log, header, cells):
    assert read_imu(log(f"{header},wx,wy,wz", f"{cells},0,0,1")).times == pytest.approx(TIMES, abs=1e-6, rel=0)


def test_times_of_day_go_on_past_midnight(tmp_path):
    (tmp_path / "a.csv").write_text("date,time,lat,lon,alt\n2023-11-14,23:59:59,49,8,9\n2023-11-15,00:00:00,49,8,9")
    assert read_gnss(tmp_path / "a.csv").times.tolist() == [START + 6399, START + 6400]


def test_a_date_packed_into_a_number_is_not_taken_for_milliseconds(log):
    with pytest.raises(RingodomError, match="time column is not understood"):
        read_imu(log("time,wx,wy,wz", "20231114221320.{k},0,0,1"))


@pytest.mark.parametrize(
    "names", ["x_acc,y_acc,z_acc,x_gyro,y_gyro,z_gyro", "mag_x,mag_y,mag_z,roll_rate,pitch_rate,yaw_rate"]
)
def test_rates_are_found_after_another_vector(log, names):
    imu = read_imu(log(f"time,{names}", "{t},0,0,9.8,0,0,1"))
    assert to_euler(imu.rotations[0].T @ imu.rotations[-1]) == pytest.approx([0, 0, 0.8], abs=1e-5)


def test_a_magnetometer_is_not_taken_for_a_gyroscope(log):
    with pytest.raises(RingodomError, match="no turn rates"):
        read_imu(log("time,mag_x,mag_y,mag_z,u,v,r", "{t},0.2,0,0.4,0,0,1"))


def test_fixes_after_their_deviations_and_with_a_plain_status(log):
    gnss = read_gnss(log("time,lat_std,lon_std,lat,lon,alt,status", "{t},0.1,0.1,49,8,100,{status}"))
    assert gnss.geodetic.tolist() == [[49, 8, 100]] * 8


@pytest.mark.parametrize(
    "names",
    [
        "vel_x,vel_y,vel_z,qw,pos_x,pos_y,pos_z,qx,qy,qz",
        "q_x,q_y,q_z,q_w,x,y,z,a,b,c",
        ",".join(
            [*(f"/odom/pose/orientation/{a}" for a in "xyzw"), *(f"/odom/pose/position/{a}" for a in "xyz"), "a,b,c"]
        ),
    ],
)
def test_positions_are_found_after_velocities_and_quaternions(log, names):
    trajectory = read_trajectory(log(f"time,{names}", "{t},0,0,0,1,{k},2,3,0,0,0"))
    assert trajectory.poses[:, :3, 3].tolist() == [[k, 2, 3] for k in range(9)]


@pytest.mark.parametrize("start", [100, START])
@pytest.mark.parametrize("error", [-3, -0.25, -0.1, 3, 1000])
def test_a_bad_stamp_in_the_middle_of_three(start, error):
    times = start + np.arange(3) / 10
    with pytest.warns(RingodomWarning, match="middle"):
        mended = mended_times(times + np.array([0, error, 0]), ["first", "middle", "last"])
    assert mended == pytest.approx(times, abs=1e-5, rel=0)


def test_a_whole_second_among_decimal_names():
    assert times_in_names(["9.9", "10", "10.1", "10.2"]).seconds == pytest.approx([9.9, 10, 10.1, 10.2])


def test_an_intensity_of_zeros_and_ones_survives_into_las(tmp_path):
    fields = dict(zip(("x", "y", "z", "intensity"), np.eye(4, dtype="f4"), strict=True))
    write_cloud(tmp_path / "a.pcd", fields)
    write_subset(tmp_path / "b.las", tmp_path / "a.pcd", READERS[".pcd"](tmp_path / "a.pcd"), np.arange(4), {})
    assert READERS[".las"](tmp_path / "b.las").fields["raw_intensity"].tolist() == [0, 0, 0, 1]
