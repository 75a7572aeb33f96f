"""ringodom ground"""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from ringodom.errors import InputError

from . import shared


def ground(
    source: shared.Input,
    out: shared.Out,
    config_file: shared.ConfigFile = None,
    model: shared.ModelFile = None,
    mount: Annotated[
        str | None,
        Option(
            metavar="R,P,Y[,H]", help="The cloud's tilt in degrees, and the sensor's height in metres. Default: found."
        ),
    ] = None,
    threshold: Annotated[
        float | None, Option(metavar="P", help="The probability above which a point is ground. Default: 0.5.")
    ] = None,
    clouds: Annotated[
        str | None, Option(metavar="FORMAT", help="Also write ground and rest as ply, pcd, las or laz.")
    ] = None,
    labels: Annotated[
        Path | None, Option(metavar="DIR", help="The .label or .ann files, if not in INPUT/labels.")
    ] = None,
    ground_classes: Annotated[
        str, Option(metavar="LIST", help="SemanticKITTI classes that are ground.")
    ] = "40,44,48,49,60,72",
    ignored_classes: Annotated[str, Option(metavar="LIST", help="Classes that are not scored.")] = "0,1,70",
    sensor: shared.SensorName = None,
    topic: shared.Topic = None,
    every: shared.Every = 1,
    threads: shared.Threads = None,
    provider: shared.Provider = None,
    view: shared.View = False,
) -> None:
    """Mark each point as ground or not, and score that where there are labels.

    \b
    ringodom ground kitti/sequences/08 --out runs/ground
    ringodom ground scans --out runs/ground --mount 180,0,0,1.2 --clouds pcd
    """
    from ringodom import GroundSegmenter, open_recording
    from ringodom.config.loading import load_config
    from ringodom.evaluation.tables import ground_table
    from ringodom.io.clouds import check_cloud_format
    from ringodom.pipelines.common import sensor_of
    from ringodom.pipelines.ground import GroundJob
    from ringodom.pipelines.viewer import Viewer

    angles = None if mount is None else shared.numbers(mount, "--mount", 3, 4).tolist()
    flags = {"model": model, "threshold": threshold, "mount": angles}
    config = load_config(config_file, sensor=sensor, threads=threads, provider=provider, ground=flags)
    if clouds:
        check_cloud_format(clouds)
    recording = open_recording(source, topic)
    if labels is not None and not labels.is_dir():
        raise InputError(f"{labels}: no such folder")
    recording.labels = labels
    settings = config.ground.to_dict("model", "threshold")
    settings |= config.to_dict("threads", "provider")
    segmenter = GroundSegmenter(sensor_of(recording, config.sensor), config=config)
    counted, ignored = (
        tuple(map(int, shared.numbers(text, "a list of classes"))) for text in (ground_classes, ignored_classes)
    )
    job = GroundJob(segmenter, config.ground.threshold, counted, ignored, clouds=clouds, every=every)
    with ExitStack() as stack:
        if view:
            viewer = Viewer(out)
            stack.callback(viewer.close)
            job.listeners = [viewer.show_ground]
        metrics = job.run(recording, out, settings | {"mount": mount, "topic": topic}, config)
    print(f"{metrics['scans']} scans, {metrics['time']['median_ms']:.1f} ms a scan")
    if "up" in metrics:
        print(
            f"Up is taken to be {metrics['up']}, and the sensor to be {metrics['sensor_height_m']} m above the ground"
        )
    if "scores" in metrics:
        print(
            ground_table({f"{metrics['scores']['scans']} labelled": metrics["scores"]}), metrics["protocol"], sep="\n"
        )
    print(f"Masks are in {out / 'masks'}; see {out / 'ground.png'}")
