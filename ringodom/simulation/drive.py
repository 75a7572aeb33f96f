"""A simulated drive: scans on demand, and the whole of it written in KITTI's layout."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ringodom.errors import InputError, OptionError
from ringodom.files import atomic_folder, write_text
from ringodom.geometry.interpolation import interpolate_poses
from ringodom.geometry.se3 import conjugate, from_euler, pose, relative_to_first
from ringodom.io.binary import write_bin
from ringodom.io.labels import write_classes
from ringodom.io.sensor_file import write_sensor
from ringodom.io.text import write_table
from ringodom.io.trajectory import write_kitti
from ringodom.progress import track
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor, Sweep

from .instruments import CALIBRATED, ImuGrade, measure_gnss, measure_imu
from .patterns import PATTERNS
from .raycast import cast_rays, cast_scan
from .route import TICK, drive_along, lay_road
from .scenario import PERIOD, Scenario
from .town import Town, build_town
from .walk import sway

SIMULATOR_VERSION = 1  # cached drives are keyed by it
_T_CAMERA_SENSOR = pose(np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]), (0, -0.08, -0.27))
_GNSS_SIGMA = 0.05
_POSES = 500  # through one scan of a sensor without rings


class Drive:
    """`poses` are the true `T_world_sensor` at `times`, the middle of each sweep.

    `sensor` is a spinning one, or that of one of `PATTERNS`.
    """

    def __init__(self, scenario: Scenario, sensor: Sensor) -> None:
        rng = np.random.default_rng(scenario.seed)
        self.scenario = scenario
        if not sensor.has_rings and sensor.name not in PATTERNS:
            raise OptionError(f"sensor {sensor.name}: has no rings, and is not one of {', '.join(PATTERNS)}")
        skewed_by_azimuth = scenario.sweep_motion and sensor.has_rings
        self.sensor = replace(sensor, sweep=Sweep(duration=PERIOD) if skewed_by_azimuth else None)
        road = lay_road(scenario, rng)
        self.town = build_town(road, scenario, rng)
        travelled = drive_along(road, scenario, rng)
        self._ticks = np.arange(len(travelled)) * TICK - PERIOD / 2
        self._path = _ride(self.town, travelled, scenario.mount_height, rng)
        if scenario.carried:
            self._path = self._path @ pose(from_euler(sway(self._ticks, rng)))
        if any(scenario.mount_angles):
            self._path = self._path @ pose(from_euler(scenario.mount_angles))
        half = round(PERIOD / TICK / 2)
        at_scans = slice(half, max(len(travelled) - half + 1, half + 1), 2 * half)
        self.times = self._ticks[at_scans].round(9) + 0.0
        self.poses = self._path[at_scans]
        self.distances = travelled[at_scans]

    def __len__(self) -> int:
        return len(self.times)

    def scan(self, index: int) -> tuple[Scan, np.ndarray]:
        """A scan and its SemanticKITTI classes."""
        time = self.times[index]
        scenario = self.scenario
        solids = self.town.solids_at(time)
        noise = (scenario.range_noise, scenario.dropout, scenario.seed * 1_000_003 + index)
        if self.sensor.has_rings:
            turns = (np.arange(self.sensor.firings) + 0.5) / self.sensor.firings
            poses = self._poses_during(index, Sweep(duration=PERIOD).offsets(turns))
            scan, labels = cast_scan(self.town.terrain, solids, self.sensor, poses, *noise)
        else:
            poses = self._poses_during(index, ((np.arange(_POSES) + 0.5) / _POSES - 0.5) * PERIOD)
            directions = PATTERNS[self.sensor.name].of_scan(index)
            scan, labels = cast_rays(self.town.terrain, solids, self.sensor, directions, poses, *noise)
            scan = scan if scenario.sweep_motion else replace(scan, times=None)
        return replace(scan, timestamp=float(time), name=f"simulated scan {index}"), labels

    def _poses_during(self, index: int, offsets: np.ndarray) -> np.ndarray:
        """The sensor's poses at these seconds from the middle of a scan."""
        if not self.scenario.sweep_motion:
            return np.tile(self.poses[index], (len(offsets), 1, 1))
        time = self.times[index]
        around = slice(*np.searchsorted(self._ticks, [time - PERIOD, time + PERIOD]))
        return interpolate_poses(self._ticks[around], self._path[around], time + offsets)

    def imu(self, grade: ImuGrade = CALIBRATED) -> np.ndarray:
        return measure_imu(self._ticks, self._path, np.random.default_rng([self.scenario.seed, 1]), grade)

    def gnss(self, sigma: float = _GNSS_SIGMA, lever_arm: tuple[float, float, float] = (0, 0, 0)) -> np.ndarray:
        return measure_gnss(
            self.times, self.poses[:, :3] @ [*lever_arm, 1], sigma, np.random.default_rng([self.scenario.seed, 2])
        )

    def write(self, root: Path, sequence: str = "00") -> Path:
        """Write `root/sequences/NN` and `root/poses/NN.txt`. The sequence's folder appears only when it is whole."""
        folder = root / "sequences" / sequence
        poses = root / "poses" / f"{sequence}.txt"
        if folder.exists() or poses.exists():
            raise InputError(f"{root}: already holds sequence {sequence}; choose another folder or sequence")
        with atomic_folder(folder) as partial:
            for index in track(range(len(self)), "Simulating", len(self)):
                scan, labels = self.scan(index)
                write_bin(partial / "velodyne" / f"{index:06d}.bin", scan)
                write_classes(partial / "labels" / f"{index:06d}.label", labels)
            write_text(partial / "calib.txt", f"Tr: {' '.join(map(str, _T_CAMERA_SENSOR[:3].ravel()))}\n")
            write_table(partial / "times.txt", self.times[:, None])
            write_table(partial / "imu.csv", self.imu(), "timestamp,wx,wy,wz,ax,ay,az")
            write_table(partial / "gnss.csv", self.gnss(), "timestamp,latitude,longitude,altitude,sigma")
            if self.sensor.has_rings:
                write_sensor(partial / "sensor.yaml", self.sensor)
            write_kitti(poses, conjugate(_T_CAMERA_SENSOR, relative_to_first(self.poses)))
        return folder


def _ride(town: Town, travelled: np.ndarray, height: float, rng: np.random.Generator) -> np.ndarray:
    """The sensor's poses on a sprung vehicle that follows the ground."""
    xy, heading = town.road.at(travelled)
    ahead = np.column_stack([np.cos(heading), np.sin(heading)])
    left = ahead[:, ::-1] * [-1, 1]
    front, back, port, starboard = (town.terrain.height(xy + way) for way in (ahead, -ahead, left, -left))
    rocking = np.radians(0.12) * np.sin(
        travelled[:, None, None] / rng.uniform(1, 4, (2, 3)) + rng.uniform(0, 7, (2, 3))
    )
    tilt = np.column_stack([np.arctan2(port - starboard, 2), np.arctan2(back - front, 2)]) + rocking.sum(axis=2)
    body = np.column_stack([xy, (front + back) / 2 + height, tilt, heading])
    padded = np.pad(body, ((40, 40), (0, 0)), mode="reflect", reflect_type="odd")
    body = gaussian_filter1d(padded, 10, axis=0)[40:-40]
    return pose(from_euler(body[:, 3:]), body[:, :3])
