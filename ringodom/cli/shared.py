"""Arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ringodom.errors import OptionError

if TYPE_CHECKING:
    import numpy as np

    from ringodom.io.recording import Recording
    from ringodom.navigation.gnss import Gnss
    from ringodom.navigation.imu import Imu

OWN = "own"
_MAX_LISTED = 8
Input = Annotated[
    str, Argument(metavar="INPUT", help="A KITTI folder, cloud files, a bag, a pcap, an OSF file, or udp://HOST:PORT.")
]
Out = Annotated[Path, Option(metavar="DIR", help="Where results go. Earlier ones are moved to DIR/previous.")]
SensorName = Annotated[
    str | None,
    Option("--sensor", metavar="NAME", help="A profile, or a profile or calibration file. Default: recognised."),
]
Topic = Annotated[str | None, Option(metavar="NAME", help="A bag's TOPIC[:FRAME], or a capture's ADDRESS:PORT.")]
Frame = Annotated[
    str | None, Option(metavar="NAME", help="Write the poses of this frame of a bag's TF, such as base_link.")
]
ModelFile = Annotated[
    Path | None, Option("--model", metavar="FILE", help="An exported model, or shipped/NAME. Default: ours.")
]
Every = Annotated[int, Option(metavar="N", min=1, help="Use every Nth scan.")]
Threads = Annotated[int | None, Option(metavar="N", min=1, help="CPU threads. Default: all cores.")]
Provider = Annotated[
    str | None, Option(metavar="NAME", help="ONNX Runtime's execution provider, such as cuda. Default: cpu.")
]
# A flag that is also a setting defaults to None, so that it wins over this file only when it is given.
ConfigFile = Annotated[
    Path | None, Option("--config", metavar="FILE", help="Any part of what `ringodom config` prints. Flags win.")
]
View = Annotated[bool, Option("--view", help="Show it in Rerun, or save DIR/view.rrd where there is no screen.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
ImuLog = Annotated[
    str | None, Option("--imu", metavar="FILE", help="An IMU log, a bag's topic, a KITTI raw folder, or 'own'.")
]
ImuRotation = Annotated[
    str | None,
    Option(metavar="R,P,Y", help="The IMU's orientation in the LiDAR's frame, in degrees. Default: a bag's TF."),
]
ImuOffset = Annotated[float, Option(metavar="S", help="Seconds added to the IMU's times.")]
GnssLog = Annotated[str | None, Option("--gnss", metavar="FILE", help="A CSV of GNSS fixes, a bag's topic, or 'own'.")]
LeverArm = Annotated[
    str | None, Option(metavar="X,Y,Z", help="The antenna in the LiDAR's frame, in metres. Default: a bag's TF.")
]
Others = Annotated[
    list[str] | None, Option("--with", metavar="INPUT[@TOPIC]", help="Another LiDAR's recording; repeat for more.")
]
Extrinsics = Annotated[
    Path | None,
    Option(metavar="FILE", help="Their poses in INPUT's frame, from `ringodom calibrate`. Default: a bag's TF."),
]
Mount = Annotated[
    str | None,
    Option(metavar="R,P,Y,X,Y,Z", help="The sensor's pose in the cloud's frame: degrees, then metres. Default: found."),
]
Deskew = Annotated[
    bool | None, Option("--deskew/--no-deskew", help="Take out the motion during each sweep. Default: on.")
]


def other_recording(source: str) -> "Recording":
    from ringodom import open_recording

    path, _, topic = source.rpartition("@")
    return open_recording(path, topic) if path and not Path(source).exists() else open_recording(source)


def rig_of(recording: "Recording", others: list[str] | None, extrinsics: Path | None) -> "Recording":
    from ringodom.io.rig import Rig, extrinsics_from_tf, read_extrinsics

    if not others and not extrinsics:
        return recording
    if not others:
        raise OptionError("--extrinsics goes with --with")
    lidars = [other_recording(source) for source in others]
    poses = read_extrinsics(extrinsics, len(lidars)) if extrinsics else extrinsics_from_tf(recording, lidars)
    return Rig(recording, lidars, poses)


def mount_of(text: str | None) -> list[float] | None:
    return None if text is None else numbers(text, "--mount", 6).tolist()


def tracking_summary(metrics: dict[str, Any]) -> list[str]:
    """Where the poses are not to be relied on. Steps count from 0, as the lines of the pose files do."""
    stretches = [str(first) if first == last else f"{first}–{last}" for first, last in metrics["not_tracking"]]
    lines = []
    for label, places in (
        ("Not tracking at steps", stretches),
        ("A new track begins at steps", metrics["new_tracks_at"]),
    ):
        if places:
            more = f" and {len(places) - _MAX_LISTED} more; see metrics.json" if len(places) > _MAX_LISTED else ""
            lines.append(f"{label} {', '.join(map(str, places[:_MAX_LISTED]))}{more}")
    return lines


def numbers(text: str, flag: str, *counts: int) -> "np.ndarray":
    import numpy as np

    try:
        values = np.array([float(part) for part in text.replace(",", " ").split()])
    except ValueError:
        values = np.array([np.nan])
    if (counts and len(values) not in counts) or not np.isfinite(values).all():
        raise OptionError(
            f"{flag} takes {' or '.join(map(str, counts)) or 'some'} numbers with commas between, not {text!r}"
        )
    return values


def imu_of(recording: "Recording", source: str, rotation: str | None, offset: float) -> "Imu":
    import numpy as np

    from ringodom.errors import InputError
    from ringodom.geometry.se3 import from_euler
    from ringodom.io.opening import open_imu

    R_sensor_imu = from_euler(np.radians(numbers(rotation, "--imu-rotation", 3))) if rotation else None
    imu = open_imu(source, recording, R_sensor_imu)
    if imu is None:
        raise InputError(f"{recording.path}: has no IMU data; give a log, or the KITTI raw folder, with --imu")
    return imu.mounted(None, offset)


def warn_of_ignored_imu_flags(source: str | None, rotation: str | None, offset: float) -> None:
    from ringodom.errors import warn

    for flag, value in (("--imu-rotation", rotation), ("--imu-offset", offset)):
        if value and source is None:
            warn(f"{flag} is ignored without --imu")


def gnss_of(recording: "Recording", source: str, lever_arm: str | None) -> "Gnss":
    from ringodom.errors import InputError
    from ringodom.io.opening import open_gnss

    gnss = open_gnss(source, recording, numbers(lever_arm, "--lever-arm", 3) if lever_arm else None)
    if gnss is None:
        raise InputError(f"{recording.path}: has no GNSS data; give a log with --gnss")
    return gnss
