"""The default odometry's time a scan, and where it goes."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np

from ringodom import Odometry, warm_up
from ringodom.evaluation.tables import number, table
from ringodom.geometry.voxel_index import VoxelIndex
from ringodom.odometry.estimator import Estimator
from ringodom.odometry.health import HealthCheck
from ringodom.odometry.lidar_scan import LidarScan
from ringodom.odometry.map_tracker import MapTracker
from ringodom.odometry.surfels import SurfelExtractor
from ringodom.odometry.track import Track

from . import peers
from .data import Data

_SCANS = 300  # of each drive
_STAGES: dict[str, list[tuple[type, str]]] = {
    "Encoding": [(LidarScan, "_encode")],
    "Normals and voxel downsampling": [(SurfelExtractor, "extract"), (SurfelExtractor, "downsample")],
    "Searching the local map": [(VoxelIndex, "nearest")],
    "The rest of registration": [(MapTracker, "estimate")],
    "The health check": [(HealthCheck, "judge")],
    "Updating the map": [(Track, "update")],
    "All else": [(Estimator, "step")],
}


def beside_kiss_icp(data: Data) -> Iterator[str]:
    """Our runs are a tenth as long as the peer's, so a busy moment sways one. Each figure is the median over five."""
    warm_up()
    rows = []
    for name, drive in data.drives.items():
        scans = list(islice(drive, _SCANS))
        before = [_quantiles(peers.ringodom(scans)) for _ in range(2)]
        peer = _quantiles(peers.kiss_icp(scans))
        after = [_quantiles(peers.ringodom(scans)) for _ in range(3)]
        own = np.median(before + after, axis=0)
        rows.append([name, *(number(value, 1) for value in (*own, *peer, peer[0] / own[0]))])
    figures = ["99th percentile", "their ratio"]
    yield table(["ms", "median", *figures, "KISS-ICP", *figures, "times its speed"], rows)


def _quantiles(run: peers.Run) -> tuple[float, float, float]:
    """The median and the 99th percentile in milliseconds, the first scans included, and their ratio."""
    median, slow = 1e3 * np.quantile(run[1], (0.5, 0.99))
    return median, slow, slow / median


class _Stopwatch:
    """Each stage's time, without that of the stages that it calls."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    def timed(self, stage: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed_method(*arguments: Any) -> Any:
            start = perf_counter() - sum(self.seconds.values())
            result = method(*arguments)
            own_seconds = perf_counter() - sum(self.seconds.values()) - start
            self.seconds[stage] += own_seconds
            return result

        return timed_method


def stages(data: Data) -> Iterator[str]:
    warm_up()
    stopwatch = _Stopwatch()
    medians = []
    with ExitStack() as patches:
        for stage, methods in _STAGES.items():
            for owner, name in methods:
                patches.enter_context(patch.object(owner, name, stopwatch.timed(stage, getattr(owner, name))))
        for drive in data.drives.values():
            odometry = Odometry(threads=1)
            seconds = []
            for scan in islice(drive, _SCANS):
                stopwatch.seconds.clear()
                odometry.step(scan)
                seconds.append([stopwatch.seconds[stage] for stage in _STAGES])
            medians.append(1e3 * np.median(seconds, axis=0))
    rows = [[stage, *(number(ms, 1) for ms in row)] for stage, row in zip(_STAGES, np.transpose(medians), strict=True)]
    yield table(["median ms, one thread", *data.drives], rows)
