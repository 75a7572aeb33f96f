"""ringodom map"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from ringodom.errors import InputError, warn

from . import shared

if TYPE_CHECKING:
    from ringodom.io.recording import Recording

_MIN_GNSS_TRACK = 10.0  # metres; a shorter one cannot give a heading


def build_map(
    source: shared.Input,
    out: shared.Out,
    config_file: shared.ConfigFile = None,
    voxel: Annotated[float | None, Option(metavar="M", help="Default: 0.2 outdoors and 0.05 indoors.")] = None,
    format: Annotated[str | None, Option(metavar="NAME", help="ply (the default), pcd, las or laz.")] = None,
    min_range: Annotated[float | None, Option(metavar="M", help="Leave out points nearer to the sensor.")] = None,
    max_range: Annotated[
        float | None, Option(metavar="M", help="Leave out points farther from the sensor. Default: 80.")
    ] = None,
    keep_moving: Annotated[
        bool | None, Option("--keep-moving/--remove-moving", help="Traffic, people and the carrier. Default: remove.")
    ] = None,
    moving_masks: Annotated[
        bool | None, Option("--moving-masks", help="Write moving/STEM.npy: true for each point that moved.")
    ] = None,
    loops: Annotated[
        bool | None, Option("--loops/--no-loops", help="Register keyframes with each other; close loops. Default: on.")
    ] = None,
    normalise: Annotated[
        bool | None, Option("--normalise/--no-normalise", help="Even out the intensity. Default: on.")
    ] = None,
    imu: shared.ImuLog = None,
    imu_rotation: shared.ImuRotation = None,
    imu_offset: shared.ImuOffset = 0.0,
    gnss: Annotated[
        str | None, Option(metavar="FILE", help="A CSV, a bag's topic, 'own' or 'none'. LAS uses the recording's own.")
    ] = None,
    lever_arm: shared.LeverArm = None,
    crs: Annotated[
        str | None, Option(metavar="NAME", help="For LAS, such as EPSG:25832. Default: the UTM zone.")
    ] = None,
    others: shared.Others = None,
    extrinsics: shared.Extrinsics = None,
    deskew: shared.Deskew = None,
    mount: shared.Mount = None,
    sensor: shared.SensorName = None,
    topic: shared.Topic = None,
    frame: shared.Frame = None,
    every: shared.Every = 1,
    threads: shared.Threads = None,
) -> None:
    """Build a loop-closed point cloud without what moved. With an IMU it is levelled, and with GNSS georeferenced.

    \b
    ringodom map kitti/sequences/07 --out runs/map
    ringodom map drive.bag --out runs/map --gnss fixes.csv --format laz
    """
    from ringodom import open_recording
    from ringodom.config.loading import load_config
    from ringodom.evaluation.tables import odometry_table
    from ringodom.pipelines.common import sensor_of
    from ringodom.pipelines.mapping import run_map

    flags = {
        "voxel_size_m": voxel,
        "format": format,
        "min_range_m": min_range,
        "max_range_m": max_range,
        "keep_moving": keep_moving,
        "moving_masks": moving_masks,
        "loops": loops,
        "normalise": normalise,
        "crs": crs,
    }
    config = load_config(
        config_file,
        sensor=sensor,
        threads=threads,
        odometry={"deskew": deskew, "mount": shared.mount_of(mount)},
        map=flags,
    )
    recording = open_recording(source, topic)
    profile = sensor_of(recording, config.sensor)
    if gnss is None and config.map.format in ("las", "laz") and _has_gnss_track(recording):
        gnss = shared.OWN
    if imu is None and config.odometry.imu_priors:
        imu = shared.OWN
    shared.warn_of_ignored_imu_flags(imu, imu_rotation, imu_offset)
    fixes = None if gnss is None or gnss == "none" else shared.gnss_of(recording, gnss, lever_arm)
    log = shared.imu_of(recording, imu, imu_rotation, imu_offset) if imu else None
    rig = shared.rig_of(recording, others, extrinsics)
    metrics = run_map(rig, profile, out, config, log, fixes, every, frame)[0]

    summary = metrics["map"]
    print(f"{summary['points']:,} points from {metrics['scans']} scans; {summary['edges']['loop']} loop edges")
    if summary["removed_voxels"]:
        print(f"{summary['removed_voxels']:,} voxels held only what moved, and were removed; see removed.png")
    for line in shared.tracking_summary(metrics):
        print(line)
    if "pairs" in metrics:
        print(odometry_table({recording.path.name: metrics}))
    map_frame = summary["crs"] or f"{summary['frame']} frame"
    print(f"The map is {out / f'map.{config.map.format}'} ({map_frame}); see map.png and profile.png")


def _has_gnss_track(recording: "Recording") -> bool:
    """Whether its own fixes can georeference the map. Nobody asked for them, so a fault in them stops nothing."""
    import numpy as np

    from ringodom.io.opening import open_gnss

    try:
        own = open_gnss(shared.OWN, recording, lever_arm=np.zeros(3))
    except InputError as error:
        warn(f"{error}; the map is not georeferenced")
        return False
    return own is not None and bool(np.linalg.norm(np.ptp(own.local, axis=0)) > _MIN_GNSS_TRACK)
