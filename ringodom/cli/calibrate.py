"""ringodom calibrate"""

from ringodom.errors import OptionError

from . import shared


def calibrate(
    source: shared.Input,
    out: shared.Out,
    others: shared.Others = None,
    imu: shared.ImuLog = None,
    imu_offset: shared.ImuOffset = 0.0,
    sensor: shared.SensorName = None,
    topic: shared.Topic = None,
) -> None:
    """Find other LiDARs' poses, or an IMU's rotation, in INPUT's frame. The rig must turn and tilt as it records.

    \b
    ringodom calibrate front.pcap --with back.pcap --out rig
    ringodom map front.pcap --with back.pcap --extrinsics rig/extrinsics.txt --out runs/map
    """
    from ringodom import open_recording
    from ringodom.pipelines.calibration import run_calibration

    if not others and not imu:
        raise OptionError("give another LiDAR with --with, or an IMU with --imu")
    recording = open_recording(source, topic)
    # In the IMU's own axes, since the rotation that is found takes the place of a bag's TF.
    log = shared.imu_of(recording, imu, "0,0,0", imu_offset) if imu else None
    found = run_calibration(recording, sensor, [shared.other_recording(other) for other in others or ()], log, out)
    for other, pose in zip(others or (), found["lidars"], strict=True):
        print(f"{other}: at {_listed(pose['translation_m'])} m, turned {_listed(pose['roll_pitch_yaw_deg'])}°")
    if others:
        print(f"Use --extrinsics {out / 'extrinsics.txt'}; see {out / 'calibration.png'}")
    if log:
        print(f"Use --imu-rotation={_listed(found['imu']['roll_pitch_yaw_deg'])} ({found['imu']['rms_deg']:.2f}° off)")


def _listed(values: list[float]) -> str:
    return ",".join(f"{value:.3f}" for value in values)
