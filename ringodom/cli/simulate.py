"""ringodom simulate"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import shared


def simulate(
    folder: Annotated[Path, Argument(metavar="DIR", help="Gets sequences/NN and poses/NN.txt.")],
    sensor: Annotated[str, Option(metavar="NAME", help="A profile, a YAML file, solid-state-70 or dome.")] = "kitti",
    length: Annotated[float, Option(metavar="M", help="The route's length.")] = 150.0,
    speed: Annotated[float, Option(metavar="M/S", help="The top speed, 0 to 40.")] = 14.0,
    seed: Annotated[int, Option(metavar="N", min=0)] = 0,
    sequence: Annotated[int, Option(metavar="NN", min=0)] = 0,
    loop: Annotated[bool, Option("--loop", help="End where the drive began.")] = False,
    tunnel: Annotated[bool, Option("--tunnel", help="Make the middle fifth a tunnel.")] = False,
    sweep_motion: Annotated[bool, Option("--sweep-motion", help="Move during each sweep.")] = False,
    mount: Annotated[
        str, Option(metavar="R,P,Y[,H]", help="The sensor's tilt in degrees, and its height in metres.")
    ] = "0,0,0,1.73",
    slope: Annotated[float, Option(metavar="RISE", help="The hills' typical rise over run, up to 0.2.")] = 0.0,
    roughness: Annotated[float, Option(metavar="M", help="The bumps' typical height, up to 0.3.")] = 0.0,
    traffic: bool = True,
    stops: bool = True,
) -> None:
    """Write a simulated drive in KITTI's layout, with poses, labels, IMU and GNSS."""
    import numpy as np

    from ringodom.evaluation.ground_plots import ground_figure
    from ringodom.evaluation.plots import save_figure, trajectory_figure
    from ringodom.geometry.se3 import relative_to_first
    from ringodom.io.labels import ground_of
    from ringodom.io.sensor_file import find_sensor
    from ringodom.simulation.drive import Drive
    from ringodom.simulation.patterns import PATTERNS
    from ringodom.simulation.scenario import Scenario

    roll, pitch, yaw, *height = shared.numbers(mount, "--mount", 3, 4).tolist()
    scenario = Scenario(
        seed,
        length,
        speed,
        stops,
        loop,
        traffic,
        tunnel,
        sweep_motion,
        mount_height=height[0] if height else Scenario.mount_height,
        mount_angles=tuple(np.radians([roll, pitch, yaw]).tolist()),
        slope=slope,
        roughness=roughness,
    )
    drive = Drive(scenario, PATTERNS[sensor].sensor if sensor in PATTERNS else find_sensor(sensor))
    written = drive.write(folder, f"{sequence:02d}")
    scan, classes = drive.scan(0)
    save_figure(written / "route.png", trajectory_figure(None, relative_to_first(drive.poses), "Simulated route"))
    save_figure(written / "scan.png", ground_figure(scan, drive.sensor, ground_of(classes) == 1))
    print(f"{len(drive)} simulated scans are in {written}; see route.png and scan.png there")
