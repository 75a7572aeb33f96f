"""The first pass over a recording: odometry, with keyframes kept for the pose graph."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from ringodom.errors import InputError
from ringodom.odometry.deskewed import Deskewing
from ringodom.odometry.estimator import Estimator, Step
from ringodom.odometry.tracker import Status
from ringodom.scan.scan import Scan

from .keyframes import Keyframes

StepListener = Callable[[Step, float], None]  # gets each step and its seconds


@dataclass(frozen=True)
class OdometryPass:
    poses: np.ndarray  # T_world_sensor, for each scan
    times: np.ndarray
    deskewings: dict[int, Deskewing]  # by scan number, for the scans that were placed

    @property
    def placed(self) -> list[int]:
        """The numbers of the scans that were not coasting."""
        return list(self.deskewings)


def run_odometry_pass(
    estimator: Estimator, scans: Iterable[Scan], keyframes: Keyframes, on_step: StepListener | None = None
) -> OdometryPass:
    """The first and the last scan that were placed are always keyframes."""
    steps: list[Step] = []
    deskewings: dict[int, Deskewing] = {}
    last_placed = None
    tracked = True  # since the last keyframe
    for scan in scans:
        start = perf_counter()
        result = estimator.step(scan)
        if on_step:
            on_step(result.step, perf_counter() - start)
        steps.append(result.step)
        tracked = tracked and result.step.status is Status.TRACKING
        for deskewed in result.deskewed:
            step = steps[deskewed.number]
            if step.status is Status.COASTING:  # a new local map began with it, at a pose that was only predicted
                continue
            if deskewed.number in deskewings:  # the last scan again, deskewed anew
                if keyframes[-1].number == deskewed.number:
                    keyframes.add(deskewed, step, keyframes[-1].tracked)
            elif keyframes.is_due(step.T_world_sensor):
                keyframes.add(deskewed, step, tracked)
                tracked = True
            deskewings[deskewed.number] = deskewed.deskewing
            last_placed = deskewed
    if last_placed is None:
        raise InputError("the recording has no scan with enough points to map")
    if keyframes[-1].number != last_placed.number:
        keyframes.add(last_placed, steps[last_placed.number], tracked)
    poses = np.array([step.T_world_sensor for step in steps])
    return OdometryPass(poses, np.array([step.timestamp for step in steps]), deskewings)
