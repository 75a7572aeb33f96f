"""ringodom odometry"""

import json
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ringodom.errors import InputError, OptionError

from . import shared


def odometry(
    source: shared.Input,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where results go; optional for a live sensor.")] = None,
    method: Annotated[str, Option(metavar="NAME", help="fused, cnn, cls, cls-m or icp.")] = "fused",
    rotation: Annotated[
        str, Option(metavar="NAME", help="With cnn: model, classifier, imu, cls or reference.")
    ] = "model",
    model: shared.ModelFile = None,
    rotation_model: Annotated[
        Path | None, Option(metavar="FILE", help="A classifier, or a rotation regressor.")
    ] = None,
    window: Annotated[int, Option(metavar="W", min=1, help="The classifier's decoding window.")] = 3,
    imu: shared.ImuLog = None,
    imu_rotation: shared.ImuRotation = None,
    imu_offset: shared.ImuOffset = 0.0,
    gnss: shared.GnssLog = None,
    lever_arm: shared.LeverArm = None,
    prior: Annotated[list[str] | None, Option(metavar="NAME", help="From the IMU: gravity, heading or 4dof.")] = None,
    robust: Annotated[
        str | None, Option(metavar="KERNEL[:SCALE][:K]", help="Such as tukey or cauchy:fixed:0.1.")
    ] = None,
    residual: Annotated[str, Option(metavar="NAME", help="With icp: plane or point.")] = "plane",
    points: Annotated[str, Option(metavar="NAME", help="With icp: smooth, skip or curvature.")] = "smooth",
    cls_step: Annotated[str, Option(metavar="NAME", help="gauss-newton, or the thesis's svd.")] = "gauss-newton",
    cls_keep: Annotated[str, Option(metavar="NAME", help="Which CLS matches: all, overlap or mean.")] = "all",
    deskew: shared.Deskew = True,
    others: shared.Others = None,
    extrinsics: shared.Extrinsics = None,
    sensor: shared.SensorName = None,
    topic: shared.Topic = None,
    every: shared.Every = 1,
    threads: shared.Threads = None,
    provider: shared.Provider = "cpu",
    view: shared.View = False,
) -> None:
    """Estimate the sensor's trajectory.

    \b
    ringodom odometry kitti/sequences/04 --out runs/04
    ringodom odometry drive.mcap --out runs/drive --method cnn --rotation imu
    ringodom odometry udp://0.0.0.0:2368
    """
    from ringodom import GroundSegmenter, Odometry, open_recording
    from ringodom.evaluation.tables import odometry_table
    from ringodom.pipelines.common import scans_of, sensor_of
    from ringodom.pipelines.odometry import Listener, follow, run_odometry
    from ringodom.pipelines.viewer import Viewer

    recording = open_recording(source, topic)
    if out is None and not recording.live:
        raise OptionError("--out DIR is required")
    options: dict[str, Any] = {"method": method, "rotation": rotation, "window": window, "priors": prior or []}
    options |= {"model": model and str(model), "rotation_model": rotation_model and str(rotation_model)}
    options |= {"robust": robust, "residual": residual, "points": points, "cls_step": cls_step, "cls_keep": cls_keep}
    options |= {"deskew": deskew, "threads": threads, "provider": provider}
    imu = imu or (shared.OWN if rotation == "imu" or prior or imu_rotation or imu_offset else None)
    reference = recording.reference() if rotation == "reference" else None
    if rotation == "reference" and reference is None:
        raise InputError(f"{recording.path}: has no reference poses to take the rotation from")
    beams = sensor_of(recording, sensor)
    tracker = Odometry(
        beams,
        imu=shared.imu_of(recording, imu, imu_rotation, imu_offset) if imu else None,
        gnss=shared.gnss_of(recording, gnss, lever_arm) if gnss else None,
        reference=None if reference is None else reference[::every],
        **options,
    )
    options |= {
        "imu": imu,
        "imu_rotation": imu_rotation,
        "imu_offset": imu_offset,
        "gnss": gnss,
        "lever_arm": lever_arm,
    }
    if others and method not in ("fused", "icp"):
        raise OptionError("several LiDARs go with the methods fused and icp")
    recording = shared.rig_of(recording, others, extrinsics)
    listeners: list[Listener] = [partial(_print_step, recording)] if recording.live else []
    with ExitStack() as stack:
        if view:
            stack.callback((viewer := Viewer(out or Path())).close)
            listeners.append(partial(viewer.show_step, segmenter=GroundSegmenter(beams, threads=threads)))
        if out is None:
            return follow(tracker, scans_of(recording, every), None, listeners)
        metrics = run_odometry(recording, tracker, out, every, options | {"topic": topic}, listeners)
    say = partial(print, file=sys.stderr if recording.live else sys.stdout)
    statuses = ", ".join(f"{count} {status}" for status, count in metrics["status"].items() if count)
    say(f"{metrics['scans']} scans ({statuses}), {metrics['path_m']:.1f} m, {metrics['time']['median_ms']:.1f} ms each")
    if "pairs" in metrics:
        say(odometry_table({recording.path.name: metrics}))
    say(f"Results are in {out}; see trajectory.png")


def _print_step(recording: Any, scan: Any, step: Any) -> None:
    line = {"timestamp": step.timestamp, "status": step.status.value, "confidence": round(step.confidence, 3)}
    line |= {"T_world_sensor": step.T_world_sensor.round(7).tolist(), "covariance": step.covariance.tolist()}
    print(json.dumps(line | {"dropped": recording.dropped}), flush=True)
