"""Scans, ground and trajectory in Rerun."""

import os
import sys
from pathlib import Path

import numpy as np

from ringodom.errors import require
from ringodom.ground.segmenter import GroundSegmenter
from ringodom.odometry.estimator import Step
from ringodom.scan.scan import Scan

from .common import make_room

_COLOURS = np.array([(150, 160, 175), (110, 205, 110)], np.uint8)
_STRIDE = 3  # of the points that are shown


class Viewer:
    """Opens a window where there is a screen, and otherwise records to `out/view.rrd`."""

    def __init__(self, out: Path) -> None:
        self._rerun = require("rerun", "viewer")
        self._stream = self._rerun.RecordingStream("ringodom")
        self._count = 0
        self._position = np.zeros(3)
        self.file = None
        if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
            self._stream.spawn()
        else:
            make_room(out, "view.rrd")
            self.file = out / "view.rrd"
            self._stream.save(self.file)
        self._stream.log("world", self._rerun.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)

    def show_ground(self, scan: Scan, mask: np.ndarray) -> None:
        self._stream.set_time("scan", sequence=self._count)
        self._count += 1
        shown = np.flatnonzero(scan.valid)[::_STRIDE]
        self._stream.log(
            "world/sensor/scan", self._rerun.Points3D(scan.points[shown], colors=_COLOURS[mask[shown] * 1])
        )

    def show_step(self, scan: Scan, step: Step, segmenter: GroundSegmenter) -> None:
        self.show_ground(scan, segmenter.segment(scan))
        T = step.T_world_sensor
        rerun = self._rerun
        self._stream.log("world/sensor", rerun.Transform3D(translation=T[:3, 3], mat3x3=T[:3, :3]))
        self._stream.log(
            f"world/path/{self._count}", rerun.LineStrips3D([[self._position, T[:3, 3]]], colors=(60, 130, 255))
        )
        self._position = T[:3, 3]

    def close(self) -> None:
        self._stream.disconnect()
        if self.file:
            print(f"There is no screen, so the view is saved: rerun {self.file}", file=sys.stderr)
