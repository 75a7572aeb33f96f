"""Odometry on a live topic, whose clock may jump and whose IMU may start late. There is no rclpy here."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ringodom.config import Config
from ringodom.config.loading import load_config
from ringodom.errors import InputError, WarnOnce, warn
from ringodom.io.transforms import TransformTree
from ringodom.navigation.imu import Imu
from ringodom.odometry.estimator import Step
from ringodom.odometry.odometry import Odometry
from ringodom.scan.scan import Scan

from .imu_log import GrowingImu, ImuLog
from .trajectory import BaseState, BaseTrajectory

_CLOCK_JUMP = 1.0  # seconds; a stamp that goes back by more starts a new run
_MAX_LAG = 0.25  # seconds between a cloud's stamp and the middle of its sweep
_MAX_IMU_DELAY = 0.05  # seconds by which the IMU's last sample may precede a cloud
_FRAME_CHANGE = 10  # clouds in a row in another frame, after which that frame is followed


@dataclass(frozen=True)
class Tracked:
    step: Step
    base_frame: str
    state: BaseState | None  # None while no transform joins the base to the cloud's frame


class Tracker:
    def __init__(self, config: Config, transforms: TransformTree, imu_log: ImuLog | None) -> None:
        self.restarts = 0
        self._config = config
        self._transforms = transforms
        self._imu_log = imu_log
        self._frame = ""
        self._other_frames = 0
        self._warn_of_imu_frame = WarnOnce()
        if imu_log is not None:  # settings that do not go with an IMU are refused now, and not when it starts
            Odometry(config=config, imu=Imu(np.zeros(1), np.eye(3)[None]))
        self._start_run()

    def _start_run(self) -> None:
        self._start_odometry()
        self._trajectory = BaseTrajectory()
        self._stamps: list[float] = []  # of the last two clouds
        self._first_stamp = np.inf

    def _start_odometry(self) -> None:
        """Without the IMU, and so without the settings that need it."""
        config = self._config
        if self._imu_log is not None:
            rotation = "model" if config.odometry.rotation == "imu" else None
            config = load_config(config, odometry={"priors": (), "rotation": rotation})
        self._odometry = Odometry(config=config)
        self._imu: GrowingImu | None = None
        self._last_scan: Scan | None = None

    @property
    def uses_imu(self) -> bool:
        return self._imu is not None

    def track(self, scan: Scan, frame: str) -> Tracked:
        """Raises InputError for a cloud that must be left out."""
        assert scan.timestamp is not None
        self._check_frame(scan, frame)
        self._check_stamp(scan.name, scan.timestamp)
        if self._imu is None and self._imu_reaches(scan.timestamp):
            self._start_imu()
        step = self._odometry.step(scan)
        self._last_scan = scan
        self._stamps = [*self._stamps[-1:], scan.timestamp]
        self._first_stamp = min(self._first_stamp, scan.timestamp)

        lag = step.timestamp - scan.timestamp
        if self._config.ros.stamp == "sweep" or abs(lag) > _MAX_LAG:
            lag = 0.0
        base_frame = (self._config.ros.base_frame or self._transforms.body_of(frame)).lstrip("/")
        T_base_cloud = self._transforms.between(base_frame, frame)
        if T_base_cloud is None:
            self._trajectory.advance(step, np.eye(4))
            return Tracked(step, base_frame, None)
        return Tracked(step, base_frame, self._trajectory.advance(step, T_base_cloud, lag))

    def recover(self) -> None:
        """After a step that failed halfway: a new odometry, which carries on from the last pose."""
        self._start_odometry()
        self._trajectory.continue_from(None)

    def _check_frame(self, scan: Scan, frame: str) -> None:
        if self._stamps and frame != self._frame:
            self._other_frames += 1
            if self._other_frames < _FRAME_CHANGE:
                raise InputError(f"{scan.name}: is in the frame {frame}, and those before it in {self._frame}")
            self._restart(f"{scan.name}: the clouds' frame is now {frame}")
        self._frame = frame
        self._other_frames = 0

    def _check_stamp(self, name: str, stamp: float) -> None:
        if not self._stamps or stamp > self._stamps[-1]:
            return
        back = self._stamps[-1] - stamp
        if back > _CLOCK_JUMP and stamp > self._stamps[0]:
            return  # it was the last stamp that was wrong
        if back > _CLOCK_JUMP or (back > 0 and stamp <= self._first_stamp):
            self._restart(f"{name}: time went back by {back:.1f} s, as when a bag loops")
        else:
            raise InputError(f"{name}: its stamp is not after the last")

    def _restart(self, cause: str) -> None:
        warn(f"{cause}; starting again at the origin")
        self.restarts += 1
        self._start_run()

    def _imu_reaches(self, stamp: float) -> bool:
        try:
            log = self._imu_log and self._imu_log.recent()
        except InputError as error:
            warn(str(error))
            return False
        return bool(log and log.times[0] <= stamp < log.times[-1] + _MAX_IMU_DELAY)

    def _start_imu(self) -> None:
        """An odometry takes its IMU when it is made. The new one begins with the last scan, so no motion is lost."""
        assert self._imu_log is not None
        R_cloud_imu = self._imu_mounting(self._imu_log.frame)
        self._imu = GrowingImu(self._imu_log.recent, lambda log: log.mounted(R_cloud_imu))
        self._odometry = Odometry(config=self._config, imu=cast(Imu, self._imu))
        if self._last_scan is not None:
            self._trajectory.continue_from(self._odometry.step(self._last_scan))

    def _imu_mounting(self, imu_frame: str) -> np.ndarray | None:
        T_cloud_imu = self._transforms.between(self._frame, imu_frame or self._frame)
        if T_cloud_imu is None:
            self._warn_of_imu_frame(
                f"no static transform joins {imu_frame} and {self._frame}, so the IMU's axes are taken as the cloud's"
            )
            return None
        return T_cloud_imu[:3, :3]
