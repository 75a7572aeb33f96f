"""ringodom map"""

from typing import Annotated

from typer import Option

from . import shared


def build_map(
    source: shared.Input,
    out: shared.Out,
    voxel: Annotated[float | None, Option(metavar="M", help="Default: 0.2 outdoors and 0.05 indoors.")] = None,
    format: Annotated[str, Option(metavar="NAME", help="ply, pcd, las or laz.")] = "ply",
    max_range: Annotated[float, Option(metavar="M", help="Leave out points farther from the sensor.")] = 80.0,
    loops: Annotated[bool, Option(help="Match keyframes with each other and close loops.")] = True,
    normalise: Annotated[bool, Option(help="Even out intensity over beams, ranges and angles.")] = True,
    imu: shared.ImuLog = None,
    imu_rotation: shared.ImuRotation = None,
    imu_offset: shared.ImuOffset = 0.0,
    gnss: Annotated[
        str | None, Option(metavar="FILE", help="A CSV of fixes, 'own' or 'none'. LAS uses the recording's own.")
    ] = None,
    lever_arm: shared.LeverArm = None,
    crs: Annotated[
        str | None, Option(metavar="NAME", help="For LAS, such as EPSG:25832. Default: the UTM zone.")
    ] = None,
    others: shared.Others = None,
    extrinsics: shared.Extrinsics = None,
    deskew: shared.Deskew = True,
    sensor: shared.SensorName = None,
    topic: shared.Topic = None,
    every: shared.Every = 1,
    threads: shared.Threads = None,
) -> None:
    """Build a loop-closed point cloud. With an IMU it is levelled, and with GNSS georeferenced.

    \b
    ringodom map kitti/sequences/07 --out runs/map
    ringodom map drive.bag --out runs/map --gnss fixes.csv --format laz
    """
    import numpy as np

    from ringodom import open_recording
    from ringodom.evaluation.tables import odometry_table
    from ringodom.pipelines.common import sensor_of
    from ringodom.pipelines.mapping import MapOptions, run_map
    from ringodom.scan.profiles import PROFILES

    options = MapOptions(voxel, format, max_range, loops, normalise, crs, deskew, every, threads)
    recording = open_recording(source, topic)
    if sensor is None and recording.format == "kitti-raw" and recording.sensor == PROFILES["kitti"]:
        sensor = "kitti-raw"  # skewed scans would double the walls
    if gnss is None and format.startswith("la") and (own := recording.gnss()):
        gnss = shared.OWN if np.linalg.norm(np.ptp(own.local, axis=0)) > 10 else None  # or it cannot give a heading
    fixes = None if gnss in (None, "none") else shared.gnss_of(recording, str(gnss), lever_arm)
    log = shared.imu_of(recording, imu, imu_rotation, imu_offset) if imu else None
    metrics = run_map(
        shared.rig_of(recording, others, extrinsics), sensor_of(recording, sensor), out, options, log, fixes
    )[0]
    about = metrics["map"]
    print(f"{about['points']:,} points from {metrics['scans']} scans; {about['edges']['loop']} loop edges")
    if "pairs" in metrics:
        print(odometry_table({recording.path.name: metrics}))
    print(
        f"The map is {out / f'map.{format}'} ({about['crs'] or about['frame'] + ' frame'}); see map.png and profile.png"
    )
