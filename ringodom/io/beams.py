"""A unit's real beams, from its maker's calibration file: Ouster's JSON, and Velodyne's db.xml or its ROS YAML."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml

from ringodom.errors import OptionError, reading
from ringodom.scan.profiles import PROFILES
from ringodom.scan.sensor import Sensor

from .text import read_bytes, read_text

_HEAD = 1 << 17  # bytes in which a calibration file shows what it is
# For each tag of db.xml, its key in the ROS form, and the factor from degrees or centimetres.
_XML_KEYS = {
    "rotCorrection_": ("rot_correction", math.pi / 180),
    "vertCorrection_": ("vert_correction", math.pi / 180),
    "distCorrection_": ("dist_correction", 0.01),
    "distCorrectionX_": ("dist_correction_x", 0.01),
    "distCorrectionY_": ("dist_correction_y", 0.01),
    "vertOffsetCorrection_": ("vert_offset_correction", 0.01),
    "horizOffsetCorrection_": ("horiz_offset_correction", 0.01),
    "focalDistance_": ("focal_distance", 0.01),
    "focalSlope_": ("focal_slope", 1),
}


def is_ouster_metadata(path: Path) -> bool:
    return b"beam_altitude_angles" in read_bytes(path, _HEAD)


def is_velodyne_calibration(path: Path) -> bool:
    if path.suffix.lower() not in (".xml", ".yaml", ".yml") or not path.is_file():
        return False
    return bool(re.search(rb"vertCorrection_|vert_correction", read_bytes(path, _HEAD)))


def ouster_beams(metadata: str, name: str) -> Sensor:
    """In the sensor's frame. A beam starts off the spin axis, so where it crosses the axis depends on its slope."""
    with reading(name, "is not an Ouster unit's metadata"):
        keys = _flattened(json.loads(metadata))
        elevations = np.radians(np.array(keys["beam_altitude_angles"], float))
        T_lidar_beam = np.reshape(keys.get("beam_to_lidar_transform", np.eye(4)), (4, 4))
        radius = (T_lidar_beam[0, 3] or keys.get("lidar_origin_to_beam_origin_mm", 0)) / 1000
        height = (
            np.reshape(keys.get("lidar_to_sensor_transform", np.eye(4)), (4, 4))[2, 3] + T_lidar_beam[2, 3]
        ) / 1000
        model = re.sub(r"^os-", "os", str(keys.get("prod_line") or "ouster").lower())
        firings = int(keys.get("columns_per_frame") or 1024)
        return _sensor(model, elevations, height - radius * np.tan(elevations), max_range=400, firings=firings)


def read_velodyne_calibration(path: Path) -> dict[str, Any]:
    """In the form of the ROS driver's YAML: radians and metres."""
    with reading(path, "is not a Velodyne calibration"):
        text = read_text(path)
        calibration = _from_xml(text) if path.suffix.lower() == ".xml" else yaml.safe_load(text)
        velodyne_beams(calibration, path.stem)
    return {"distance_resolution": 0.002, "num_lasers": len(calibration["lasers"])} | calibration


def velodyne_beams(calibration: dict[str, Any], model: str) -> Sensor:
    """A model that has a profile keeps that one's name and ranges."""
    lasers = calibration["lasers"]
    elevations = [float(laser["vert_correction"]) for laser in lasers]
    heights = [float(laser.get("vert_offset_correction", 0)) for laser in lasers]
    profile = PROFILES.get(model)
    limits = {key: getattr(profile, key) for key in ("min_range", "max_range", "firings")} if profile else {}
    return _sensor(model, elevations, heights, **limits)


def _sensor(
    name: str, elevations: Sequence[float] | np.ndarray, heights: Sequence[float] | np.ndarray, **limits: Any
) -> Sensor:
    order = np.argsort(-np.asarray(elevations), kind="stable")
    # A Sensor's elevations must differ, and in files that round them two can be equal.
    falling = np.asarray(elevations)[order] - 1e-9 * np.arange(len(order))
    try:
        return Sensor(name, tuple(falling.tolist()), tuple(np.asarray(heights)[order].tolist()), **limits)
    except OptionError as error:
        raise ValueError(str(error)) from error


def _flattened(tree: dict[str, Any]) -> dict[str, Any]:
    """Firmware versions nest the same keys differently."""
    keys: dict[str, Any] = {}
    for key, value in tree.items():
        keys |= _flattened(value) if isinstance(value, dict) else {key: value}
    return keys


def _from_xml(text: str) -> dict[str, Any]:
    database = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    enabled = [item.text != "0" for item in database.findall(".//enabled_/item")]
    limits = {
        key: [int(item.text or 0) for item in database.findall(f".//{tag}/item")]
        for tag, key in (("minIntensity_", "min_intensity"), ("maxIntensity_", "max_intensity"))
    }
    lasers = []
    for entry in database.findall(".//points_/item/px"):
        number = int(entry.findtext("id_", ""))
        if number < len(enabled) and not enabled[number]:
            continue
        laser: dict[str, Any] = {"laser_id": number}
        laser |= {key: float(entry.findtext(tag, "0")) * factor for tag, (key, factor) in _XML_KEYS.items()}
        laser |= {key: values[number] for key, values in limits.items() if number < len(values)}
        laser["two_pt_correction_available"] = bool(laser["dist_correction_x"] and laser["dist_correction_y"])
        lasers.append(laser)
    return {"distance_resolution": float(database.findtext(".//distLSB_", "0.2")) / 100, "lasers": lasers}
