"""Odometry over a whole recording."""

from collections.abc import Callable, Iterable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ringodom.config import Config
from ringodom.errors import InputError, warn
from ringodom.files import write_array
from ringodom.geometry.se3 import conjugate
from ringodom.io.recording import Recording
from ringodom.odometry.estimator import Step
from ringodom.odometry.odometry import Odometry
from ringodom.scan.scan import Scan

from .common import make_room, scans_of, terminate_like_ctrl_c, write_settings
from .trajectory import CAUSAL_POSES, FILES, Trace, reference_of, write_trajectory

Listener = Callable[[Scan, Step], None]
_ROUNDING = 1e-6  # metres by which two ways of chaining the same steps may differ


def follow(odometry: Odometry, scans: Iterable[Scan], trace: Trace | None, listeners: Iterable[Listener] = ()) -> None:
    with terminate_like_ctrl_c():
        for scan in scans:
            start = perf_counter()
            step = odometry.step(scan)
            if trace is not None:
                trace.add(step, perf_counter() - start)
            for listener in listeners:
                listener(scan, step)


def run_odometry(
    recording: Recording,
    odometry: Odometry,
    out: str | Path,
    every: int = 1,
    settings: dict[str, Any] | None = None,
    listeners: Iterable[Listener] = (),
    config: Config | None = None,
    frame: str | None = None,
) -> dict[str, Any]:
    """Track, write the results and return the metrics. Whatever stops it, the poses so far are written.

    `settings` and `config` are those that `odometry` was made with, for the record. With `frame`, the poses that are
    written are those of that frame of the recording's TF tree. With GNSS, a run that ends is smoothed by all its fixes.
    """
    out = Path(out)
    # A frame that is not there must fail before the work, not after it.
    T_frame_cloud = np.eye(4) if frame is None else recording.transform_to(frame)
    reference = reference_of(recording, every)
    trace = Trace()
    causal_poses = None  # with GNSS, those of the trace before it is smoothed
    is_smoothed = False
    complete = False
    read_ahead = config is None or config.threads != 1
    make_room(out)
    try:
        follow(odometry, scans_of(recording, every, "Odometry", read_ahead), trace, listeners)
        with terminate_like_ctrl_c():
            smoothed = odometry.smoothed_steps()
        if smoothed:
            causal_poses = trace.poses
            trace = trace.with_steps(smoothed)
            is_smoothed = not np.allclose(trace.poses, causal_poses, rtol=0, atol=_ROUNDING)
            if not is_smoothed:
                warn(f"{recording.path}: the fixes changed no pose; they must span ten sigmas of its path, and 3 m")
        complete = True
    finally:
        if len(trace):
            make_room(out, *FILES)
            facts = {"complete": complete, "self_calibrated": odometry.is_self_calibrated, "gnss_smoothed": is_smoothed}
            metrics = write_trajectory(out, recording, trace.poses, trace, reference, facts, every, frame)
            if causal_poses is not None:
                write_array(out / CAUSAL_POSES, conjugate(T_frame_cloud, causal_poses))
            write_settings(out, recording, odometry.sensor, config, (settings or {}) | {"every": every, "frame": frame})
    if not len(trace):
        raise InputError(f"{recording.path}: holds no scans")
    return metrics
