"""A user's own sensor profile in YAML. Angles in the file are degrees."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ringodom.errors import InputError, OptionError, first_line
from ringodom.files import write_text
from ringodom.scan.profiles import PROFILES
from ringodom.scan.sensor import BeamOffsets, Sensor, Sweep

from .beams import is_velodyne_calibration, ouster_beams, read_velodyne_calibration, velodyne_beams
from .text import read_text

FORMAT_VERSION = 2  # it adds the beams' offsets; a profile without them is still written as version 1
_KEYS = {"format_version", "name", "elevations_deg", "beam_heights", "elevation_correction_deg", "sweep"}
_PLAIN_KEYS = {"min_range": float, "max_range": float, "firings": int}
# In the order of `BeamOffsets`' fields, each with the factor from the file's unit.
_OFFSET_KEYS = {
    "elevation_offsets_deg": np.pi / 180,
    "range_offsets": 1.0,
    "azimuth_offsets_deg": np.pi / 180,
    "height_offsets": 1.0,
}


def find_sensor(name: str | Path | Sensor) -> Sensor:
    """A built-in profile by its name, or by its path a user's profile or the maker's calibration of the unit."""
    if isinstance(name, Sensor):
        return name
    for known, sensor in PROFILES.items():
        if known.replace("-", "") == str(name).lower().replace("-", "").replace("_", ""):
            return sensor
    path = Path(name).expanduser()
    if path.suffix.lower() == ".json":
        return ouster_beams(read_text(path), str(path))
    if path.suffix.lower() == ".xml" or is_velodyne_calibration(path):
        calibration = read_velodyne_calibration(path)
        return velodyne_beams(calibration, "hdl-64e" if len(calibration["lasers"]) == 64 else path.stem)
    if path.suffix.lower() in (".yaml", ".yml"):
        return read_sensor(path)
    raise OptionError(
        f"unknown sensor {str(name)!r}: give a YAML profile, a calibration file, or one of {', '.join(PROFILES)}"
    )


def read_sensor(path: str | Path) -> Sensor:
    path = Path(path)
    text = read_text(path)
    try:
        fields = yaml.safe_load(text)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(f"{path}: {f'line {mark.line + 1}: ' if mark else ''}not valid YAML") from error
    if not isinstance(fields, dict) or "elevations_deg" not in fields:
        raise InputError(f"{path}: a sensor profile needs elevations_deg, a list with one angle a beam")
    if fields.get("format_version", 1) not in (1, FORMAT_VERSION):
        raise InputError(f"{path}: has format version {fields['format_version']}; upgrade ringodom to read it")
    if unknown := set(fields) - _KEYS - set(_PLAIN_KEYS) - set(_OFFSET_KEYS):
        raise InputError(f"{path}: unknown key {sorted(map(str, unknown))[0]!r}")
    try:
        return _sensor_from(fields, path.stem)
    except (TypeError, ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{path}: {first_line(error)}") from error


def write_sensor(path: str | Path, sensor: Sensor) -> None:
    fields = {
        "format_version": FORMAT_VERSION if sensor.beam_offsets else 1,
        "name": sensor.name,
        "elevations_deg": np.degrees(sensor.elevations).round(6).tolist(),
        "beam_heights": list(sensor.beam_heights),
        "elevation_correction_deg": round(float(np.degrees(sensor.elevation_correction)), 6),
    } | {key: kind(getattr(sensor, key)) for key, kind in _PLAIN_KEYS.items()}
    if sweep := sensor.sweep:
        start = float(np.degrees(sweep.start_azimuth))
        fields["sweep"] = {"start_azimuth_deg": start, "clockwise": sweep.clockwise, "duration": sweep.duration}
    if sensor.beam_offsets:
        for (key, unit), values in zip(_OFFSET_KEYS.items(), sensor.offsets, strict=True):
            fields[key] = (values / unit).round(5).tolist()
    write_text(path, yaml.safe_dump(fields, sort_keys=False, default_flow_style=None))


def _sensor_from(fields: dict[str, Any], default_name: str) -> Sensor:
    elevations = np.radians([float(angle) for angle in fields["elevations_deg"]])
    heights = [float(height) for height in fields.get("beam_heights") or ()]
    order = np.argsort(-elevations)
    sensor = Sensor(
        str(fields.get("name", default_name)),
        tuple(elevations[order].tolist()),
        tuple(heights[beam] for beam in order) if len(heights) == len(order) else tuple(heights),
        float(np.radians(float(fields.get("elevation_correction_deg", 0)))),
        beam_offsets=_offsets_from(fields, order),
    )
    sensor = replace(sensor, **{key: kind(fields[key]) for key, kind in _PLAIN_KEYS.items() if key in fields})
    if not fields.get("sweep"):
        return sensor
    sweep = dict(fields["sweep"])
    start = float(np.radians(float(sweep.pop("start_azimuth_deg", 180))))
    return replace(sensor, sweep=Sweep(start, **sweep))


def _offsets_from(fields: dict[str, Any], order: np.ndarray) -> BeamOffsets | None:
    """`order` sorts the file's beams top first. A kind of offset that is left out is zero."""
    if not any(fields.get(key) for key in _OFFSET_KEYS):
        return None
    offsets = []
    for key, unit in _OFFSET_KEYS.items():
        values = fields.get(key) or [0.0] * len(order)
        if not isinstance(values, list) or len(values) != len(order):
            raise ValueError(f"{key} must be a list of {len(order)} numbers, one a beam")
        offsets.append([float(values[beam]) * unit for beam in order])
    return BeamOffsets.from_array(np.array(offsets))
