"""Self-calibration: planted errors, and a profile tried on other drives of its unit."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ringodom import open_recording
from ringodom.evaluation.drift import short_drift
from ringodom.evaluation.tables import table
from ringodom.io.recording import FileRecording, Recording
from ringodom.pipelines.beam_calibration import windows_of
from ringodom.progress import track
from ringodom.registration.beam_adjustment import AZIMUTH, ELEVATION, RANGE
from ringodom.registration.beam_calibration import BeamCalibration, calibrate_drive, fitted_residuals
from ringodom.scan.profiles import PROFILES
from ringodom.scan.sensor import BeamOffsets, Sensor
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario
from ringodom.simulation.walk import Walk

from . import peers
from .data import Data, InMemory
from .kit import loop_error
from .precision import poses_of
from .tracking import run_quietly

_SIZES = np.array([np.radians(0.2), 0.05, np.radians(0.2), 0])  # of each kind of planted offset
_KIT_SCANS = 300


def planted(data: Data) -> Iterator[str]:
    rows = []
    for name in ("hdl-64e", "vlp-32c", "vlp-16"):
        nominal = replace(PROFILES[name], firings=900)
        for kind, errors in _plantings(nominal.beams).items():
            unit = replace(nominal, beam_offsets=BeamOffsets.from_array(errors))
            drive = Drive(Scenario(61, 200, 14, stops=False, sweep_motion=True), unit)
            sensor = replace(nominal, sweep=drive.sensor.sweep)
            scans = InMemory((replace(drive.scan(k)[0], sensor=sensor) for k in range(len(drive))), name)
            rows.append([f"simulated {name}, 200 m", kind, *_misses(_calibration(scans, sensor), errors, sensor)])

    # A sensor in the hand tilts, and so shows the spread of its fan.
    nominal = replace(PROFILES["vlp-16"], firings=900)
    errors = _plantings(nominal.beams)["each beam's own"]
    walked = Walk(61, speed=1.3).scans(replace(nominal, beam_offsets=BeamOffsets.from_array(errors)), np.eye(4))
    sensor = replace(nominal, sweep=walked[0].sensor.sweep if walked[0].sensor else None)
    scans = InMemory((replace(scan, sensor=sensor) for scan in walked), "walk")
    rows.append(["simulated vlp-16, carried", "each beam's own", *_misses(_calibration(scans, sensor), errors, sensor)])

    # A real unit has errors of its own, so its result without planted ones is subtracted. KITTI's correction goes in
    # as offsets, since calibration would leave it alone.
    for name, recording in data.among("0013", "01").items():
        sensor = PROFILES["kitti-raw" if name == "0013" else "kitti"]
        known = np.outer([sensor.elevation_correction, 0, 0, 0], np.ones(sensor.beams))
        sensor = replace(sensor, elevation_correction=0.0, beam_offsets=BeamOffsets.from_array(known))
        own = _calibration(recording, sensor)
        for kind, errors in _plantings(sensor.beams).items():
            faulty = replace(sensor, beam_offsets=BeamOffsets.from_array(known - errors))
            found = _calibration(recording, faulty)
            found = replace(found, is_estimated=found.is_estimated & own.is_estimated)  # the others have no answer
            rows.append([name, kind, *_misses(found, own.changes + errors, sensor)])
    yield table(["", "planted", "elevation (beams)", "less the fan's spread", "range", "azimuth"], rows)


def transfer(data: Data) -> Iterator[str]:
    rows = []
    if source := data.recordings.get("0013"):
        for start in (PROFILES["hdl-64e"], PROFILES["kitti"]):
            profile = _profile(source, start)
            origin = f"0013, from `{start.name}` ({_correction(profile)})"
            for name, recording in data.among("01", "04").items():
                rows.append([origin, name, _fit(recording, start), _fit(recording, profile)])
    if folder := data.beside("kit"):
        loop = open_recording(folder)
        first = InMemory(islice(loop, _KIT_SCANS), "kit")
        later = InMemory(islice(loop, 1000, 1000 + _KIT_SCANS), "kit")
        profile = _profile(first, None)
        origin = f"KIT loop, first {_KIT_SCANS} scans ({_correction(profile)})"
        rows.append([origin, f"{_KIT_SCANS} later scans", _residual(later, None), _residual(later, profile)])
        errors = [
            loop_error(poses_of(run_quietly(track(loop, "KIT loop", loop.count), sensor=profile, self_calibration=on)))
            for on in (False, True)
        ]
        yield "The whole KIT loop with that profile: " + "; ".join(
            f"{metres:.2f} m / {degrees:.1f}° {name} the azimuth errors"
            for (metres, degrees), name in zip(errors, ("without", "with"), strict=True)
        )
    yield table(["profile from", "tried on", "without", "with"], rows)


def _plantings(beams: int) -> dict[str, np.ndarray]:
    """Each beam's own errors have a mean of zero, since a shared azimuth is only a turn of the sensor."""
    signs = np.random.default_rng(6).permuted(np.tile([1.0, -1.0], (4, beams // 2)), axis=1)
    shared = np.outer(_SIZES * [1, 1, 0, 0], np.ones(beams))
    return {"shared": shared, "each beam's own": _SIZES[:, None] * signs}


def _calibration(recording: Recording, sensor: Sensor) -> BeamCalibration:
    return calibrate_drive(windows_of(recording, sensor))


def _profile(recording: Recording, sensor: Sensor | None) -> Sensor:
    drive = windows_of(recording, sensor)
    return calibrate_drive(drive).applied_to(drive.sensor)


def _correction(profile: Sensor) -> str:
    return f"{np.degrees(profile.elevation_correction):+.3f}°"


def _misses(found: BeamCalibration, errors: np.ndarray, sensor: Sensor) -> list[str]:
    """RMS errors over the beams whose offset was estimated, and their number."""
    misses = (found.changes - errors) * np.array([180 / np.pi, 100, 180 / np.pi, 100])[:, None]
    has_range = found.is_estimated[RANGE]
    has_elevation = found.is_estimated[ELEVATION] & has_range  # otherwise it stands in for the range
    has_azimuth = found.is_estimated[AZIMUTH]
    elevation = misses[ELEVATION, has_elevation]
    widening = np.sin(2 * np.array(sensor.elevations))[has_elevation]
    without_widening = elevation - widening * (widening @ elevation) / (widening @ widening)
    return [
        f"{_rms(elevation):.3f}° ({has_elevation.sum()})",
        f"{_rms(without_widening):.3f}°",
        f"{_rms(misses[RANGE, has_range]):.2f} cm ({has_range.sum()})",
        f"{_rms(misses[AZIMUTH, has_azimuth]):.3f}° ({has_azimuth.sum()})",
    ]


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _fit(recording: FileRecording, sensor: Sensor) -> str:
    poses = peers.ringodom(recording, sensor=sensor)[0]
    reference = recording.reference()
    assert reference is not None
    drift = short_drift(poses, reference)
    return f"{_residual(recording, sensor)}; {drift.translation_percent:.2f} / {drift.rotation_deg_per_100m:.2f}"


def _residual(recording: Recording, sensor: Sensor | None) -> str:
    """The median distance from the planar patches, with the poses fitted but not the beams."""
    drive = windows_of(recording, sensor)
    distances = fitted_residuals(drive, np.zeros_like(drive.sensor.offsets)).distances
    return f"{100 * np.nanmedian(np.abs(distances)):.2f} cm"
