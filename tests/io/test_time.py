import warnings
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from bags import BagWriter
from hypothesis import given
from hypothesis import strategies as st

from ringodom import RingodomError, RingodomWarning, open_recording, read_imu
from ringodom.io.clock import Stamped, mended_times, scan_times
from ringodom.io.clouds import write_cloud
from ringodom.io.dates import times_in_names
from ringodom.io.gnss import read_gnss
from ringodom.io.text import read_table
from ringodom.io.time_lists import read_times

POINTS = np.random.default_rng(0).uniform(-30, 30, (200, 4)).astype("f4")
FAULTS = {
    "zero": lambda times, k: 0.0,
    "repeated": lambda times, k: times[k - 1] if k else times[1],
    "like the next": lambda times, k: times[min(k + 1, len(times) - 1)] - 0.1 * (k == len(times) - 1),
    "far ahead": lambda times, k: times[k] + 3600,
    "far back": lambda times, k: times[k] - 200,
    "a little back": lambda times, k: times[k] - 0.25 if k else times[k] + 0.25,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("index", [0, 1, 2, 7, 10, 11])
def test_one_bad_stamp_costs_that_scan_alone(fault, index):
    times = 220 + np.arange(12) / 10
    stamps = times.copy()
    stamps[index] = FAULTS[fault](times, index)
    with pytest.warns(RingodomWarning) as caught:
        assert mended_times(stamps, map("scan {}:".format, range(12))) == pytest.approx(times, abs=1e-6)
    assert len(caught) == 1 and f"scan {index}:" in str(caught[0].message)


@given(st.lists(st.floats(0.05, 0.3) | st.just(8.0), min_size=1, max_size=20), st.sampled_from([0.0, 5.0, 1.7e9]))
def test_rising_stamps_are_never_changed(steps, start):
    times = start + np.cumsum([0, *steps])
    if start == 0 and steps[0] == 8:
        return  # a zero that stands far before the rest is what a missing stamp looks like
    assert np.array_equal(mended_times(times, times), times)


@given(st.lists(st.none() | st.sampled_from([0.0, 1.0, 1.1, 1.2, 1e9]) | st.floats(0, 2), max_size=12), st.booleans())
def test_any_stamps_give_a_time_for_each_scan(stamps, logged):
    entries = [Stamped(k, "scan", stamp, 50 + k / 10 if logged else None) for k, stamp in enumerate(stamps)]
    found = list(scan_times(entries, report=lambda message: None))
    assert [item for item, _ in found] == list(range(len(stamps)))
    assert all(time is None or np.isfinite(time) for _, time in found)


@pytest.mark.parametrize("jump", [-0.9, -500.0, 500.0])
def test_a_clock_that_jumps_for_good_is_passed_on(jump):
    times = 1000 + np.arange(20) / 10 + jump * (np.arange(20) >= 10)
    assert np.array_equal(mended_times(times, times), times)


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([0] * 9, 50 + np.arange(9) / 10),
        ([0, 0, 0, 7.3, 7.4, 7.5], 7 + np.arange(6) / 10),
        ([7] * 9, 7 + np.arange(9) / 10),
    ],
)
def test_a_bag_falls_back_on_the_time_of_logging(tmp_path, stamps, expected):
    bag = BagWriter()
    for index, stamp in enumerate(stamps):
        bag.cloud("/points", stamp, POINTS, logged=50 + index / 10)
    with pytest.warns(RingodomWarning, match="time stamp"):
        assert [scan.timestamp for scan in open_recording(bag.write(tmp_path / "a"))] == pytest.approx(expected)


TIMES = 1_700_000_000 + np.round(0.6 + 0.1005 * np.arange(8), 6)
DATES = np.round(TIMES * 1e6).astype("datetime64[us]").tolist()


@pytest.mark.parametrize(
    ("spell", "origin"),
    [
        (lambda k: f"{TIMES[k]}", 0),
        (lambda k: f"cloud_{TIMES[k]:.9f}", 0),
        (lambda k: f"{int(TIMES[k])}_{DATES[k].microsecond * 1000}", 0),
        (lambda k: f"{int(TIMES[k])}.{DATES[k].microsecond * 1000}", 0),
        (lambda k: f"{TIMES[k] * 1e3:.0f}", 0),
        (lambda k: f"{k}_{TIMES[k] * 1e6:.0f}", 0),
        (lambda k: DATES[k].strftime("%Y-%m-%d-%H-%M-%S-%f")[:-3], 0),
        (lambda k: DATES[k].strftime("scan_%Y%m%dT%H%M%S.%f"), 0),
        (lambda k: f"{round(TIMES[k] - 1_699_999_991, 6)}", 1_699_999_991),
        (lambda k: f"PC_{(TIMES[k] - 1.4e9) * 1e9:.0f}", 1.4e9),
    ],
)
def test_times_in_names_give_the_order_and_the_times(tmp_path, spell, origin):
    for index in range(8):
        POINTS[: 100 + index].tofile(tmp_path / f"{spell(index)}.bin")
    scans = list(open_recording(str(tmp_path)))
    assert [len(scan) for scan in scans] == list(range(100, 108))
    assert [scan.timestamp + origin for scan in scans] == pytest.approx(TIMES, abs=1e-3, rel=0)


@pytest.mark.parametrize(
    "name", ["{:06d}", "2014-11-10-11-32-17_Velodyne (Frame {:04d})", "1700000000_{:04d}", "v1.2_{}"]
)
def test_running_numbers_are_not_times(tmp_path, name):
    for index in range(4):
        POINTS.tofile(tmp_path / f"{name.format(index)}.bin")
    assert [scan.timestamp for scan in open_recording(tmp_path)] == [None] * 4


def test_one_scan_whose_points_have_a_wrong_clock(tmp_path):
    for index in range(6):
        times = 1_700_000_000 + index / 10 + np.linspace(0, 0.1, len(POINTS)) + 900 * (index == 2)
        write_cloud(tmp_path / f"scan{index}.pcd", dict(zip("xyz", POINTS.T, strict=False)) | {"timestamp": times})
    with pytest.warns(RingodomWarning, match="scan2"):
        assert np.diff([scan.timestamp for scan in open_recording(tmp_path)]) == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "1700000000.25\n1700000001.5",
        "1700000000250000000\n1700000001500000000",
        "1700000000 250000000\n1700000001 500000000",
        "# timestamp filename\n1700000000.25 a/1.pcd\n1700000001.5 a/2.pcd",
        "1700000000250000 7\n1700000001500000 7",
        "0 1700000000250\n1 1700000001500",
        "2023-11-14 22:13:20.250000000\n2023-11-14 22:13:21.5",
        "2023-11-14 22:13:20,25\n2023-11-14 22:13:21,5",
        "frame,time\n0,2023-11-14T23:13:20.25+01:00\n1,2023-11-14T22:13:21.500Z",
        "Zeit;Wert\n0;14.11.2023 22:13:20,25\n1;14.11.2023 22:13:21,5",
        "sec,nanosec,file\n1700000000,250000000,a.pcd\n1700000001,500000000,b.pcd",
    ],
)
def test_spellings_of_times_in_tables(tmp_path, text):
    (tmp_path / "times.txt").write_text(text)
    assert read_times(str(tmp_path / "times.txt")) == pytest.approx(
        [1_700_000_000.25, 1_700_000_001.5], abs=1e-6, rel=0
    )


@pytest.mark.parametrize(
    ("time", "cause"), [("11/12/2023 10:00:0{}", "'time' is not understood"), ("{}0", "timestamp \\[ms\\]")]
)
def test_a_time_column_that_is_not_understood_is_named(tmp_path, time, cause):
    (tmp_path / "imu.csv").write_text("time,wx,wy,wz\n" + "".join(f"{time.format(k)},0,0,0.1\n" for k in range(9)))
    with pytest.raises(RingodomError, match=cause):
        read_imu(tmp_path / "imu.csv")


@given(
    st.lists(st.lists(st.none() | st.floats(-1e3, 1e3), min_size=2, max_size=2), min_size=1, max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from(["", "NA", "#N/A", "null"]),
)
def test_blank_cells_are_missing_values(tmp_path, cells, mark, blank):
    rows = [[float(index), *row] for index, row in enumerate([*cells, [1.5, 2.5]])]
    lines = [mark.join(blank if value is None else repr(value) for value in row) for row in rows]
    (tmp_path / "a.csv").write_text("\n".join([mark.join("tab"), *lines]))
    table = read_table(tmp_path / "a.csv")
    assert table.names == list("tab") and np.array_equal(table.values, np.array(rows, float), equal_nan=True)


@pytest.mark.parametrize("outage", [range(3), range(2, 9)])
def test_a_gnss_outage_with_blank_cells(tmp_path, outage):
    lines = [f"{k},,," if k in outage else f"{k},49.{k},8.4,100" for k in range(10)]
    (tmp_path / "gnss.csv").write_text("\n".join(["time,lat,lon,alt", *lines]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read_gnss(str(tmp_path / "gnss.csv")).times.tolist() == [k for k in range(10) if k not in outage]


@pytest.mark.parametrize("first", ["", "NA"])
@pytest.mark.parametrize("index", [0, 3])
def test_a_missing_line_of_a_list_of_times_shifts_no_other(tmp_path, first, index):
    for number in range(6):
        POINTS.tofile(tmp_path / f"{number}.bin")
    (tmp_path / "times.txt").write_text("".join(f"{first if k == index else 5 + k / 10}\n" for k in range(6)))
    assert [scan.timestamp for scan in open_recording(tmp_path)] == pytest.approx(5 + np.arange(6) / 10)


@pytest.mark.parametrize("stamp", [0, 101.55, 5000])
@pytest.mark.parametrize("index", [0, 5, 29])
def test_one_bad_stamp_in_a_log_costs_that_row_alone(tmp_path, stamp, index):
    lines = [f"{stamp if k == index else 100 + k / 10},49,8.4,{k}" for k in range(30)]
    (tmp_path / "gnss.csv").write_text("\n".join(lines))
    with pytest.warns(RingodomWarning, match="left out 1 of"):
        assert read_gnss(tmp_path / "gnss.csv").geodetic[:, 2].tolist() == [k for k in range(30) if k != index]


def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds(tmp_path):
    (tmp_path / "gnss.csv").write_text("".join(f"{45244.9 + k / 86400:.8f},49,8.4,100\n" for k in range(9)))
    with pytest.raises(RingodomError, match="day numbers"):
        read_gnss(tmp_path / "gnss.csv")


@given(st.datetimes(datetime(1990, 1, 1), datetime(2090, 1, 1)), st.integers(-12 * 4, 14 * 4), st.sampled_from("T "))
def test_any_iso_date_in_any_zone(tmp_path, date, quarter_hours, joint):
    date = date.replace(tzinfo=timezone(timedelta(minutes=15 * quarter_hours)))
    (tmp_path / "a.csv").write_text(f"time,value\n{date.isoformat(joint)},1\n{date.isoformat(joint)},2\n")
    assert read_table(tmp_path / "a.csv").values[0] == pytest.approx([date.timestamp(), 1], abs=1e-6, rel=0)


@given(st.lists(st.text("0123456789", max_size=20) | st.text("0129._-T", max_size=30), min_size=1, max_size=5))
def test_any_names_give_times_or_none(stems):
    found = times_in_names(stems)
    assert found is None or np.isfinite(found.seconds).sum() >= 0.75 * len(stems)
