"""The first pass over a recording: odometry, with keyframes kept for the pose graph."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from ringodom.errors import InputError
from ringodom.geometry.interpolation import twist_of
from ringodom.geometry.se3 import invert
from ringodom.odometry.deskewed import DeskewedScan, Deskewing
from ringodom.odometry.estimator import Estimator, Step
from ringodom.odometry.tracker import Status
from ringodom.scan.scan import Scan

from .keyframes import Keyframes

StepListener = Callable[[Step, float], None]  # gets each step and its seconds
_EARLY_KEYFRAMES = 40  # they are made anew at the end, when skew and the beams' offsets are known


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
    early_keyframes: dict[int, DeskewedScan] = {}  # by node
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
            if len(keyframes) <= _EARLY_KEYFRAMES and keyframes[-1].number == deskewed.number:
                early_keyframes[len(keyframes) - 1] = deskewed
    if last_placed is None:
        raise InputError("the recording has no scan with enough points to map")
    if keyframes[-1].number != last_placed.number:
        keyframes.add(last_placed, steps[last_placed.number], tracked)
    poses = np.array([step.T_world_sensor for step in steps])
    times = np.array([step.timestamp for step in steps])
    final = _recalibrated(deskewings | _retimed(deskewings, poses, times))
    for node, deskewed in early_keyframes.items():
        if final[deskewed.number] is not deskewed.deskewing:
            surfels = deskewed.surfels_under(final[deskewed.number], estimator.preprocessor.surfel_extractor)
            keyframes.set_surfels(node, surfels)
    return OdometryPass(poses, times, final)


def _recalibrated(deskewings: dict[int, Deskewing]) -> dict[int, Deskewing]:
    """Every scan with the beam offsets that self-calibration had reached by the last one."""
    final = deskewings[max(deskewings)].setups[0].sensor
    recalibrated = dict(deskewings)
    for number, deskewing in deskewings.items():
        primary, *others = deskewing.setups
        if final.beam_offsets and primary.sensor.elevations == final.elevations:
            recalibrated[number] = replace(deskewing, setups=(replace(primary, sensor=final), *others))
    return recalibrated


def _retimed(deskewings: dict[int, Deskewing], poses: np.ndarray, times: np.ndarray) -> dict[int, Deskewing]:
    """For the scans that were tracked before odometry had found out how the recording is skewed: its final answer."""
    last_two = [deskewings[number].timed_by for number in sorted(deskewings)[-2:]]
    final = last_two[-1]
    if final != last_two[0] or final.timing.by_point_times:  # point times are never a later finding
        return {}
    retimed = {}
    for number, deskewing in deskewings.items():
        if deskewing.timed_by != final and len(deskewing.setups) == 1:
            before = max(number - 1, 0)
            after = min(number + 1, len(poses) - 1)
            twist = twist_of(invert(poses[before]) @ poses[after]) / (times[after] - times[before])
            retimed[number] = deskewing.retimed(final, twist)
    return retimed
