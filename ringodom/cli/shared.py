"""Arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ringodom.errors import OptionError

if TYPE_CHECKING:
    import numpy as np

    from ringodom.io.recording import Recording
    from ringodom.navigation.gnss import Gnss
    from ringodom.navigation.imu import Imu

OWN = "own"
Input = Annotated[
    str, Argument(metavar="INPUT", help="A KITTI folder, cloud files, a pcap, a bag, or udp://HOST:PORT.")
]
Out = Annotated[Path, Option(metavar="DIR", help="Where results go. Earlier ones are moved to DIR/previous.")]
SensorName = Annotated[
    str | None, Option("--sensor", metavar="NAME", help="A profile or a YAML file. Default: recognised.")
]
Topic = Annotated[str | None, Option(metavar="NAME", help="A bag's cloud topic, or a capture's ADDRESS:PORT.")]
ModelFile = Annotated[
    Path | None, Option("--model", metavar="FILE", help="An exported model. Default: the shipped one.")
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
    str | None, Option(metavar="R,P,Y", help="The IMU's orientation in the LiDAR's frame, in degrees.")
]
ImuOffset = Annotated[float, Option(metavar="S", help="Seconds added to the IMU's times.")]
GnssLog = Annotated[str | None, Option("--gnss", metavar="FILE", help="A CSV of GNSS fixes, or 'own'.")]
LeverArm = Annotated[str | None, Option(metavar="X,Y,Z", help="The antenna in the LiDAR's frame, in metres.")]
Others = Annotated[
    list[str] | None, Option("--with", metavar="INPUT[@TOPIC]", help="Another LiDAR's recording; repeat for more.")
]
Extrinsics = Annotated[
    Path | None, Option(metavar="FILE", help="Their poses in INPUT's frame, from `ringodom calibrate`.")
]
Deskew = Annotated[
    bool | None, Option("--deskew/--no-deskew", help="Take out the motion during each sweep. Default: on.")
]


def other_recording(source: str) -> "Recording":
    from ringodom import open_recording

    path, _, topic = source.rpartition("@")
    return open_recording(path, topic) if path and not Path(source).exists() else open_recording(source)


def rig_of(recording: "Recording", others: list[str] | None, extrinsics: Path | None) -> "Recording":
    from ringodom.io.rig import Rig, read_extrinsics

    if not others and not extrinsics:
        return recording
    if not others or not extrinsics:
        raise OptionError("--with and --extrinsics go together")
    return Rig(recording, [other_recording(source) for source in others], read_extrinsics(extrinsics, len(others)))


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

    if (imu := recording.imu() if source == OWN else open_imu(source, recording)) is None:
        raise InputError(f"{recording.path}: has no IMU data; give a log, or the KITTI raw folder, with --imu")
    return imu.mounted(from_euler(np.radians(numbers(rotation, "--imu-rotation", 3))) if rotation else None, offset)


def gnss_of(recording: "Recording", source: str, lever_arm: str | None) -> "Gnss":
    from dataclasses import replace

    from ringodom.errors import InputError
    from ringodom.io.gnss import read_gnss

    if (gnss := recording.gnss() if source == OWN else read_gnss(Path(source))) is None:
        raise InputError(f"{recording.path}: has no GNSS data; give a log with --gnss")
    return replace(gnss, lever_arm=tuple(numbers(lever_arm, "--lever-arm", 3).tolist())) if lever_arm else gnss
