"""Calibrating a rig from its recordings."""

from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import InputError, OptionError
from ringodom.evaluation.map_plots import clouds_figure
from ringodom.evaluation.plots import save_figure
from ringodom.files import write_json
from ringodom.geometry.se3 import to_euler, transform
from ringodom.io.recording import Recording
from ringodom.io.trajectory import write_kitti
from ringodom.mapping.calibration import Survey, imu_rotation, lidar_extrinsics, survey
from ringodom.navigation.imu import Imu

from .common import FORMAT_VERSION, make_room, scans_of, sensor_of


def run_calibration(
    recording: Recording, sensor: str | None, others: list[Recording], imu: Imu | None, out: str | Path
) -> dict[str, Any]:
    out = Path(out)
    first = _survey(recording, sensor)
    found: dict[str, Any] = {"format_version": FORMAT_VERSION, "lidars": [], "imu": None}
    maps = {str(recording.path): first.surfels.points}
    extrinsics = []
    for number, other in enumerate(others, 2):
        other_survey = _survey(other, None)
        try:
            T_first_other, T_maps = lidar_extrinsics(first, other_survey)
        except InputError as error:
            raise InputError(f"{other.path}: {error}") from error
        extrinsics.append(T_first_other)
        maps[f"{number}: {other.path}"] = transform(T_maps, other_survey.surfels.points)
        found["lidars"].append({"translation_m": T_first_other[:3, 3].tolist()} | _angles(T_first_other))
    if imu is not None:
        rotation, rms = imu_rotation(first, imu)
        found["imu"] = _angles(rotation) | {"rms_deg": float(np.degrees(rms))}
    make_room(out, "extrinsics.txt", "calibration.*")
    if extrinsics:
        write_kitti(out / "extrinsics.txt", np.array(extrinsics))
    write_json(out / "calibration.json", found)
    save_figure(out / "calibration.png", clouds_figure(maps))
    return found


def _survey(recording: Recording, sensor: str | None) -> Survey:
    if recording.live:
        raise OptionError("calibration needs recordings, not a live stream")
    return survey(scans_of(recording, label=f"Mapping {recording.path.name}"), sensor_of(recording, sensor))


def _angles(T: np.ndarray) -> dict[str, list[float]]:
    return {"roll_pitch_yaw_deg": np.degrees(to_euler(T)).tolist()}
