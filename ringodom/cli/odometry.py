"""ringodom odometry"""

import json
import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ringodom.errors import InputError, OptionError

from . import shared


def odometry(
    source: shared.Input,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where results go; optional for a live sensor.")] = None,
    config_file: shared.ConfigFile = None,
    method: Annotated[str | None, Option(metavar="NAME", help="fused (the default), cnn, cls, cls-m or icp.")] = None,
    rotation: Annotated[
        str | None, Option(metavar="NAME", help="With cnn: model (the default), classifier, imu, cls or reference.")
    ] = None,
    model: shared.ModelFile = None,
    rotation_model: Annotated[
        Path | None, Option(metavar="FILE", help="A classifier, or a rotation regressor.")
    ] = None,
    window: Annotated[int | None, Option(metavar="W", help="The classifier's decoding window. Default: 3.")] = None,
    imu: shared.ImuLog = None,
    imu_rotation: shared.ImuRotation = None,
    imu_offset: shared.ImuOffset = 0.0,
    gnss: shared.GnssLog = None,
    lever_arm: shared.LeverArm = None,
    prior: Annotated[list[str] | None, Option(metavar="NAME", help="gravity, heading, 4dof or position.")] = None,
    robust: Annotated[
        str | None, Option(metavar="KERNEL[:SCALE][:K]", help="Such as tukey or cauchy:fixed:0.1.")
    ] = None,
    residual: Annotated[str | None, Option(metavar="NAME", help="With icp: plane (the default) or point.")] = None,
    points: Annotated[
        str | None, Option(metavar="NAME", help="With icp: smooth (the default), skip or curvature.")
    ] = None,
    cls_step: Annotated[str | None, Option(metavar="NAME", help="With CLS: gauss-newton (the default) or svd.")] = None,
    cls_keep: Annotated[
        str | None, Option(metavar="NAME", help="CLS's correspondences: all (the default), overlap or mean.")
    ] = None,
    deskew: shared.Deskew = None,
    mount: shared.Mount = None,
    others: shared.Others = None,
    extrinsics: shared.Extrinsics = None,
    sensor: shared.SensorName = None,
    topic: shared.Topic = None,
    frame: shared.Frame = None,
    every: shared.Every = 1,
    threads: shared.Threads = None,
    provider: shared.Provider = None,
    view: shared.View = False,
) -> None:
    """Estimate the sensor's trajectory.

    \b
    ringodom odometry kitti/sequences/04 --out runs/04
    ringodom odometry drive.mcap --out runs/drive --method cnn --rotation imu
    ringodom odometry udp://0.0.0.0:2368
    """
    from ringodom import GroundSegmenter, Odometry, open_recording
    from ringodom.config.loading import load_config
    from ringodom.pipelines.common import scans_of, sensor_of
    from ringodom.pipelines.odometry import Listener, follow, run_odometry
    from ringodom.pipelines.viewer import Viewer

    flags = {
        "method": method,
        "rotation": rotation,
        "window": window,
        "priors": prior or None,
        "model": model,
        "rotation_model": rotation_model,
        "robust": robust,
        "residual": residual,
        "points": points,
        "cls_step": cls_step,
        "cls_keep": cls_keep,
        "deskew": deskew,
        "mount": shared.mount_of(mount),
    }
    config = load_config(config_file, sensor=sensor, threads=threads, provider=provider, odometry=flags)
    if others and not config.odometry.uses_local_map:
        raise OptionError("several LiDARs go with the methods fused and icp")
    recording = open_recording(source, topic)
    if out is None and not recording.live:
        raise OptionError("--out DIR is required")
    if frame is not None and recording.live:
        raise OptionError("--frame needs a bag's TF, which a live sensor does not have")

    if imu is None and (config.odometry.rotation == "imu" or config.odometry.imu_priors or imu_rotation or imu_offset):
        imu = shared.OWN
    reference = None
    if config.odometry.rotation == "reference":
        reference = recording.reference()
        if reference is None:
            raise InputError(f"{recording.path}: has no reference poses to take the rotation from")
    profile = sensor_of(recording, config.sensor)
    tracker = Odometry(
        profile,
        config=config,
        imu=shared.imu_of(recording, imu, imu_rotation, imu_offset) if imu else None,
        gnss=shared.gnss_of(recording, gnss, lever_arm) if gnss else None,
        reference=None if reference is None else reference[::every],
    )
    settings = config.odometry.to_dict(*flags) | config.to_dict("threads", "provider")
    settings |= {"imu": imu, "imu_rotation": imu_rotation, "imu_offset": imu_offset}
    settings |= {"gnss": gnss, "lever_arm": lever_arm, "topic": topic}

    recording = shared.rig_of(recording, others, extrinsics)
    listeners: list[Listener] = [partial(_print_step, recording)] if recording.live else []
    with ExitStack() as stack:
        if view:
            viewer = stack.enter_context(closing(Viewer(out or Path())))
            listeners.append(partial(viewer.show_step, segmenter=GroundSegmenter(profile, config=config)))
        if out is None:
            return follow(tracker, scans_of(recording, every), None, listeners)
        metrics = run_odometry(recording, tracker, out, every, settings, listeners, config, frame)
    _print_summary(recording, metrics, out)


def _print_summary(recording: Any, metrics: dict[str, Any], out: Path) -> None:
    from ringodom.evaluation.tables import odometry_table

    say = partial(print, file=sys.stderr if recording.live else sys.stdout)  # a live run's output is its steps
    statuses = ", ".join(f"{count} {status}" for status, count in metrics["status"].items() if count)
    say(f"{metrics['scans']} scans ({statuses}), {metrics['path_m']:.1f} m, {metrics['time']['median_ms']:.1f} ms each")
    for line in shared.tracking_summary(metrics):
        say(line)
    if metrics["self_calibrated"]:
        say("The sensor's beams were off, and were calibrated on the way; `ringodom calibrate` writes a profile.")
    if metrics["gnss_smoothed"]:
        say("The poses use earlier and later fixes; poses_causal.npy has those that a robot would have had.")
    if "pairs" in metrics:
        say(odometry_table({recording.path.name: metrics}))
    say(f"Results are in {out}; see trajectory.png")


def _print_step(recording: Any, scan: Any, step: Any) -> None:
    line = {
        "timestamp": step.timestamp,
        "status": step.status.value,
        "confidence": round(step.confidence, 3),
        "track": step.track,
    }
    line |= {"T_world_sensor": step.T_world_sensor.round(7).tolist(), "covariance": step.covariance.tolist()}
    print(json.dumps(line | {"dropped": recording.dropped}), flush=True)
