"""Time and memory of single parts."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from scipy.spatial import cKDTree

from ringodom import Scan
from ringodom.evaluation.tables import number, table
from ringodom.scan.encoder import encode
from ringodom.scan.neighbours import MatrixSearch
from ringodom.scan.profiles import PROFILES

from . import numpy_encoder
from .data import Data

_MEASURED = """
import sys, time
from ringodom import Odometry, open_recording
odometry, start = Odometry(method=sys.argv[2]), None
for count, scan in enumerate(open_recording(sys.argv[1])):
    odometry.step(scan)
    start = time.perf_counter() if count == 2 else start
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(count + 1, time.perf_counter() - start, int(peak) / 1024)
"""


def milliseconds(job: Callable[[], object], repeats: int = 30) -> float:
    job()
    starts = [(perf_counter(), job())[0] for _ in range(repeats)]
    return 1e3 * float(np.median(np.diff([*starts, perf_counter()])))


def encoder(data: Data) -> Iterator[str]:
    xyzi = next(iter(data.drives.values()))[10].xyzi
    sensor = PROFILES["kitti"]
    numpy_ms = milliseconds(lambda: numpy_encoder.encode(xyzi, sensor, 360))
    ringodom_ms = milliseconds(lambda: encode(Scan.from_points(xyzi), sensor))
    yield table(
        ["points", "NumPy (ms)", "ours (ms)", "times as fast"],
        [[len(xyzi), number(numpy_ms, 1), number(ringodom_ms, 2), number(numpy_ms / ringodom_ms, 1)]],
    )


def memory(data: Data) -> Iterator[str]:
    """Each row is a process of its own, on Linux."""
    name, drive = next(iter(data.drives.items()))
    jobs = [(f"{name}, `{method}`", drive.path, method) for method in ("cnn", "fused")]
    with TemporaryDirectory() as folder:
        if capture := data.beside("formats/pcap/sample_velodyne_vlp16_gps.pcap"):
            jobs += [
                (f"a capture repeated {n} times, `fused`", _repeated(capture, n, Path(folder)), "fused")
                for n in (25, 250)
            ]
        rows = []
        for row, path, method in jobs:
            output = subprocess.run([sys.executable, "-c", _MEASURED, path, method], check=True, capture_output=True)
            scans, seconds, peak = map(float, output.stdout.split())
            rows.append([row, int(scans), number(seconds, 2), number(peak, 0)])
    yield table(["", "scans", "seconds, reading included", "peak memory (MB)"], rows)


def search(data: Data) -> Iterator[str]:
    matrix = encode(next(iter(data.drives.values()))[10], PROFILES["kitti"], 720)
    rows = []
    points = MatrixSearch(matrix).points[0]
    for count in (1_000, 20_000):
        queries = np.random.default_rng(0).choice(points, count) + 0.03
        jobs = {
            "10 nearest": (
                lambda q=queries: MatrixSearch(matrix).nearest(q, 10),
                lambda q=queries: cKDTree(points).query(q, 10),
            ),
            "within 0.3 m": (
                lambda q=queries: MatrixSearch(matrix).within(q, 0.3),
                lambda q=queries: cKDTree(points).query_ball_point(q, 0.3),
            ),
        }
        rows += [[name, count, *(number(milliseconds(job, 5), 1) for job in pair)] for name, pair in jobs.items()]
    yield table([f"{len(points):,} points, building included", "queries", "matrix (ms)", "SciPy's k-d tree (ms)"], rows)


def _repeated(capture: Path, times: int, folder: Path) -> Path:
    import dpkt

    with capture.open("rb") as file:
        packets = list(dpkt.pcap.Reader(file))
    with (path := folder / f"{times}.pcap").open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        span = packets[-1][0] - packets[0][0] + 0.0013
        for lap in range(times):
            for stamp, frame in packets:
                writer.writepkt(frame, stamp + lap * span)
    return path
