"""ringodom calibrate"""

from pathlib import Path
from typing import Any

from . import shared

_SHOWN_UNITS = {"deg": (1, "{:.3f}°"), "m": (100, "{:.1f} cm")}


def calibrate(
    source: shared.Input,
    out: shared.Out = Path("runs/calibration"),
    others: shared.Others = None,
    imu: shared.ImuLog = None,
    imu_offset: shared.ImuOffset = 0.0,
    sensor: shared.SensorName = None,
    topic: shared.Topic = None,
) -> None:
    """Calibrate a LiDAR's beams from a drive of 100 m or more, and write its profile.

    With --with or --imu, find other LiDARs' poses or an IMU's rotation in INPUT's frame instead. For that, the rig
    must turn and tilt as it records.

    \b
    ringodom calibrate drive.bag --out unit
    ringodom odometry another.bag --sensor unit/sensor.yaml --out runs/odometry
    ringodom calibrate front.pcap --with back.pcap --out rig
    ringodom map front.pcap --with back.pcap --extrinsics rig/extrinsics.txt --out runs/map
    """
    from ringodom import open_recording
    from ringodom.pipelines.beam_calibration import run_beam_calibration
    from ringodom.pipelines.calibration import run_calibration
    from ringodom.pipelines.common import sensor_of

    recording = open_recording(source, topic)
    shared.warn_of_ignored_imu_flags(imu, None, imu_offset)
    if not others and not imu:
        summary = run_beam_calibration(recording, sensor_of(recording, sensor), out)
        print("\n".join(beam_report(summary["beams"], out)))
        return
    # In the IMU's own axes, since the rotation that is found takes the place of a bag's TF.
    log = shared.imu_of(recording, imu, "0,0,0", imu_offset) if imu else None
    found = run_calibration(recording, sensor, [shared.other_recording(other) for other in others or ()], log, out)
    for other, pose in zip(others or (), found["lidars"], strict=True):
        print(f"{other}: at {_listed(pose['translation_m'])} m, turned {_listed(pose['roll_pitch_yaw_deg'])}°")
    if others:
        print(f"Use --extrinsics {out / 'extrinsics.txt'}; see {out / 'calibration.png'}")
    if log:
        print(f"Use --imu-rotation={_listed(found['imu']['roll_pitch_yaw_deg'])} ({found['imu']['rms_deg']:.2f}° off)")


def beam_report(beams: dict[str, Any], out: Path) -> list[str]:
    import numpy as np

    if not beams["points"]:
        return [
            "Left alone: all beams. The sensor must be tracked past flat surfaces for 10 m or more, and better 100 m",
            f"{out / 'sensor.yaml'} is the profile as it was",
        ]
    before, after = (100 * beams["median_residual_m"][when] for when in ("before", "after"))
    lines = [f"Median distance from the surfaces: {before:.2f} cm before, {after:.2f} cm after"]
    left_alone = []
    for kind in ("elevation", "range", "azimuth"):
        factor, form = _SHOWN_UNITS[beams[kind]["unit"]]
        changes = factor * np.array(beams[kind]["changes"])
        if changes.any():
            is_shared = kind == "range" or (kind == "elevation" and not beams["kept_correction"])
            shared_part = f"{form.format(np.median(changes))} on all beams, and " if is_shared else ""
            lines.append(f"{kind.capitalize()}: {shared_part}{form.format(changes.std())} RMS from beam to beam")
        if alone := beams[kind]["left_alone"]:
            which = (
                "all beams" if len(alone) == beams["count"] else f"beams {_ranges(alone)}, counted from 0 at the top"
            )
            left_alone.append(f"  the own {kind} of {which}")
    if height_step := np.ptp(beams["height"]["changes"]):
        lines.append(f"Height: two blocks of beams were moved {100 * height_step:.1f} cm apart")
    if beams["level_drive"]:
        left_alone.append("  the spread of the whole fan of beams, which shows only if the sensor tilts")
    if left_alone:
        lines += ["Left alone, since this recording does not show it:", *left_alone]
    if beams["kept_correction"]:
        lines.append(
            "The elevation of all beams was kept as the profile had it. To fit it, give a --sensor without one"
        )
    return [*lines, f"Use --sensor {out / 'sensor.yaml'}; see {out / 'calibration.png'}"]


def _ranges(numbers: list[int]) -> str:
    """Rising numbers, written as in "0–3, 7"."""
    firsts = [number for number in numbers if number - 1 not in numbers]
    lasts = [number for number in numbers if number + 1 not in numbers]
    return ", ".join(
        str(first) if first == last else f"{first}–{last}" for first, last in zip(firsts, lasts, strict=True)
    )


def _listed(values: list[float]) -> str:
    return ",".join(f"{value:.3f}" for value in values)
