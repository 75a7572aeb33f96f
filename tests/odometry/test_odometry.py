from dataclasses import replace

import numpy as np
import pytest
from helpers import miss

from ringodom import Imu, Odometry, RingodomError, RingodomWarning, Scan, Status, open_recording
from ringodom.evaluation.drift import distances_along, short_drift, step_errors
from ringodom.geometry.se3 import difference, from_euler, pose, relative_to_first, steps_of, to_euler
from ringodom.inference.rotation import decode
from ringodom.navigation.gnss import Gnss
from ringodom.odometry.motion_model import MotionModel
from ringodom.scan.profiles import PROFILES
from ringodom.scan.render import corrected_points
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

SPARSE = replace(PROFILES["hdl-32e"], firings=720)


def track(scans, *arguments, **options):
    odometry = Odometry(*arguments, **options)
    steps = [odometry.step(scan) for scan in scans]
    return np.array([step.T_world_sensor for step in steps]), steps


def simulate(**scenario):
    drive = Drive(Scenario(stops=False, **scenario), SPARSE)
    return drive, [drive.scan(k)[0] for k in range(len(drive))], relative_to_first(drive.poses)


@pytest.fixture(scope="module")
def skewed():
    return simulate(seed=22, length=25, speed=9, sweep_motion=True, carried=True)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "cnn"},
        {"method": "cls"},
        {"method": "cls-m"},
        {"method": "cls-m", "cls_combine": "average"},
        {"method": "icp"},
        {"method": "icp", "robust": "tukey"},
    ]
    + [{"method": "cnn", "rotation": source} for source in ("classifier", "cls", "reference", "imu")]
    + [
        {"method": "icp", "points": "skip"},
        {"method": "icp", "points": "curvature"},
        {"method": "icp", "residual": "point"},
    ],
    ids=str,
)
def test_every_method_follows_a_simulated_drive(drive, scans, options):
    truth, source = relative_to_first(drive.poses)[:7], options.get("rotation")
    extra = {"reference": {"reference": truth}, "imu": {"imu": Imu(drive.times, drive.poses[:, :3, :3])}}.get(
        source, {}
    )
    poses, steps = track(scans[:7], **options, **extra)
    metres, degrees = miss(poses[-1], truth[-1])
    assert metres < 0.12 and degrees < (1e-4 if extra else 0.4)
    assert np.array_equal(poses[0], np.eye(4)) and all(step.status == "tracking" for step in steps)
    assert all(np.linalg.eigvalsh(step.covariance).min() > 0 for step in steps[1:])
    if options:  # the last option must have an effect
        without_it = dict(list(options.items())[:-1]) or {"method": "cls"}
        without_it = {"method": "cls-m"} if without_it == options else without_it
        assert np.abs(poses[:3] - track(scans[:3], **without_it)[0]).max() > 1e-5


def test_bare_arrays_and_any_thread_count_give_the_same_poses(scans):
    odometry = Odometry("kitti", "icp", threads=1)
    poses = [odometry.step(scan.points.astype(float), timestamp=scan.timestamp).T_world_sensor for scan in scans[:5]]
    assert np.allclose(poses, track(scans[:5], method="icp", threads=2)[0], atol=1e-9)


@pytest.mark.parametrize(("x", "y", "yaw"), [(5, 0, 0), (-5, 0, 12), (0, 5, -12), (3, -4, 7)])
def test_the_network_reaches_five_metres_and_twelve_degrees(scans, x, y, yaw):
    motion = pose(from_euler((0, 0, np.radians(yaw))), (x, y, 0))
    moved = Scan.from_points(corrected_points(scans[0], scans[0].sensor, np.linalg.inv(motion))[::-1])
    still = Scan.from_points(corrected_points(scans[0], scans[0].sensor)[::-1])
    poses, steps = track([still, moved], "hdl-64e", "cnn")
    assert np.less(miss(poses[1], motion), (0.1, 0.2)).all() and steps[1].confidence > 0.5


def test_the_network_knows_when_two_scans_have_nothing_in_common(scans):
    elsewhere = Drive(Scenario(seed=23, length=2), scans[0].sensor).scan(0)[0]
    assert track([scans[0], replace(elsewhere, timestamp=0.1)], method="cnn")[1][1].status is Status.COASTING


@pytest.mark.parametrize("method", ["fused", "cnn", "cls"])
@pytest.mark.parametrize("bad", ["empty", "nan", "noise"])
def test_a_useless_scan_coasts_and_tracking_resumes(drive, scans, method, bad):
    noise = np.random.default_rng(0).normal(0, 15, (30_000, 3))
    points = {"empty": np.zeros((0, 4)), "nan": noise * np.nan, "noise": noise}[bad]
    poses, steps = track([*scans[:4], Scan.from_points(points, 0.4), *scans[5:9]], method=method)
    assert steps[4].status is Status.COASTING and steps[-1].status is Status.TRACKING
    assert np.trace(steps[4].covariance) > 100 * np.trace(steps[3].covariance)
    assert miss(poses[-1], relative_to_first(drive.poses)[8])[0] < (0.03 if method == "fused" else 0.3)


def test_empty_scans_at_the_start_and_a_lost_map(scans):
    elsewhere = Drive(Scenario(seed=23, length=12, stops=False), scans[0].sensor)
    later = [replace(elsewhere.scan(k)[0], timestamp=None) for k in range(7)]
    poses, steps = track([np.zeros((0, 3)), *(replace(scan, timestamp=None) for scan in scans[:3]), *later])
    assert steps[0].status is Status.COASTING and np.array_equal(poses[1], np.eye(4))
    assert steps[-1].status is Status.TRACKING and miss(steps_of(poses)[-1], steps_of(elsewhere.poses)[5])[0] < 0.03


def test_a_clock_that_jumps_back(drive, scans):
    with pytest.warns(RingodomWarning, match="not after"):
        poses, steps = track(
            [replace(scan, timestamp=scan.timestamp - 50 * (k > 2)) for k, scan in enumerate(scans[:6])]
        )
    assert np.diff([step.timestamp for step in steps]) == pytest.approx(0.1)
    assert miss(poses[-1], relative_to_first(drive.poses)[5])[0] < 0.03


def test_deskewing_by_azimuth_by_point_times_and_by_gyroscope(skewed):
    drive, scans, truth = skewed
    log = drive.imu()
    timed = [
        replace(
            scan, sensor=SPARSE, times=1e9 * drive.sensor.sweep.offsets(np.arctan2(*scan.points.T[1::-1]) / (2 * np.pi))
        )
        for scan in scans
    ]
    runs = [
        track(scans, deskew=False),
        track(scans),
        track(timed),
        track(scans, imu=Imu.from_rates(log[:, 0], log[:, 1:4])),
    ]
    metres, radians = np.array([step_errors(poses, truth) for poses, _ in runs]).mean(axis=2).T
    assert metres[1:].max() < 0.005 < 0.03 < metres[0] and radians[1:].max() < 0.2 * radians[0]

    # At a constant velocity the sway inside each sweep is left in, unless the gyroscope takes it out.
    plain, gyroscope = (
        step_errors(track(scans, continuous_time=False, imu=imu)[0], truth)[1].mean()
        for imu in (None, Imu.from_rates(log[:, 0], log[:, 1:4]))
    )
    assert max(gyroscope, radians[1]) < 0.5 * plain


def test_equal_point_times_are_not_deskewed_and_say_so(scans):
    with pytest.warns(RingodomWarning, match="all equal"):
        track([replace(scans[0], times=np.zeros(len(scans[0])))])


def test_a_gyroscopes_bias_is_learned_from_the_lidar(drive, scans):
    log = drive.imu()
    poses, _ = track(scans, method="cnn", rotation="imu", imu=Imu.from_rates(log[:, 0], log[:, 1:4] + [0.2, 0, 0]))
    assert np.degrees(step_errors(poses, drive.poses)[1][-5:]).max() < 0.15  # unlearned, it is 1.1° a step


def test_a_tunnel_is_flagged_and_the_velocity_holds():
    drive = Drive(Scenario(seed=24, length=1500, speed=25, stops=False, tunnel=True), SPARSE)
    frames = np.flatnonzero((drive.distances > 570) & (drive.distances < 780))
    poses, steps = track(drive.scan(k)[0] for k in frames)
    assert [steps[2].status, *{step.status for step in steps[-30:]}] == [Status.TRACKING, Status.DEGENERATE]
    assert step_errors(poses, drive.poses[frames])[0].max() < 0.15
    assert steps[-1].covariance[0, 0] > 100 * steps[-1].covariance[1, 1]


def squared_errors(poses, truth, covariances):
    errors = map(difference, steps_of(poses), steps_of(truth))
    return np.array([e @ np.linalg.solve(covariance, e) for e, covariance in zip(errors, covariances[1:], strict=True)])


def fits_chi_squared(squares):
    """Of six degrees of freedom, whose median is 5.35 and whose 99 % bound is 16.81."""
    return 5.35 / 3 < np.median(squares) < 5.35 * 2 and np.mean(squares < 16.81) >= 0.9


def test_errors_fit_the_covariance(drive, scans):
    poses, steps = track(scans)
    assert fits_chi_squared(squared_errors(poses, drive.poses, [step.covariance for step in steps]))


@pytest.mark.parametrize(("sensor", "speed", "carried"), [("vlp-32c", 25, False), ("vlp-16", 2, True)])
def test_errors_fit_the_covariance_with_motion_in_the_sweep(sensor, speed, carried):
    scenario = Scenario(seed=25, length=4 * speed, speed=speed, stops=False, sweep_motion=True, carried=carried)
    drive = Drive(scenario, replace(PROFILES[sensor], firings=720))
    poses, steps = track(drive.scan(k)[0] for k in range(len(drive)))
    assert fits_chi_squared(squared_errors(poses, drive.poses, [step.covariance for step in steps]))


def test_the_even_and_odd_rings_of_a_real_sensor_agree_within_their_covariances(real):
    scans = list(open_recording(real / "vlp32c"))
    (even, even_steps), (odd, odd_steps) = (track(scan.select(scan.ring % 2 == k) for scan in scans) for k in (0, 1))
    summed = [one.covariance + other.covariance for one, other in zip(even_steps, odd_steps, strict=True)]
    assert fits_chi_squared(squared_errors(even, odd, summed)) and step_errors(even, odd)[0].mean() < 0.01


def test_catching_up_with_the_map_is_not_taken_for_a_velocity(drive, scans):
    """Scans 3 and 4 are useless, and meanwhile the vehicle slows from two scans' travel a step to a little less."""
    noise = np.random.default_rng(0).normal(0, 15, (2, 30_000, 3))
    poses, steps = track([*(scan.xyzi for scan in scans[0:6:2]), *noise, scans[9].xyzi, np.zeros((0, 3))])
    truth = relative_to_first(drive.poses)
    assert miss(poses[5], truth[9])[0] < 0.03
    assert steps[5].status is Status.DEGENERATE and steps[5].covariance[0, 0] > 1
    two_scans, mean_since = (miss(truth[b], truth[a])[0] / count for a, b, count in ((2, 4, 1), (4, 9, 3)))
    assert mean_since < miss(poses[6], poses[5])[0] < two_scans


@pytest.mark.parametrize(("prior", "axis"), [("gravity", 0), ("heading", 2), ("4dof", 0)])
def test_orientation_priors_pull_their_own_angle(drive, scans, prior, axis):
    truth, wander = relative_to_first(drive.poses), np.zeros((len(drive), 3))
    wander[:, axis] = np.minimum(np.arange(len(drive)), 3) * np.radians(0.5 if prior == "heading" else 0.05)
    imu = Imu(drive.times, from_euler(wander) @ truth[:, :3, :3])
    plain, pulled = (
        to_euler(track(scans[:10], imu=imu, priors=p)[0][-1] @ np.linalg.inv(truth[9]))[axis] for p in ((), [prior])
    )
    assert pulled > plain + 1e-5
    assert prior != "4dof" or pulled == pytest.approx(wander[-1, axis], abs=1e-5)


def test_gnss_carries_the_position_through_a_tunnel_and_a_jump_is_gated():
    drive = Drive(Scenario(seed=24, length=1500, speed=25, stops=False, tunnel=True), SPARSE)
    frames = np.flatnonzero((drive.distances > 550) & (drive.distances < 760))
    frames = np.append(frames[:-40], frames[-40:-20])
    scans, fixes = [drive.scan(k)[0] for k in frames], drive.gnss(0.02)[frames]
    fixes[-30:, 0] += 0.004 * np.arange(30)  # the clock stretches: the vehicle has slowed by 4 %
    fixes[-8, 1:3] += 3 * (fixes[-7, 1:3] - fixes[-8, 1:3])  # a jump along the tunnel, where no wall can object
    scans = [replace(scan, timestamp=time) for scan, time in zip(scans, fixes[:, 0], strict=True)]
    truth = relative_to_first(drive.poses[frames])
    alone, aided = (track(scans, gnss=gnss)[0] for gnss in (None, Gnss(fixes[:, 0], fixes[:, 1:4], fixes[:, 4])))
    assert miss(alone[-1], truth[-1])[0] > 1 and np.linalg.norm((aided - truth)[-10:, :3, 3], axis=1).max() < 0.4


def test_a_turn_beyond_the_classifiers_candidates_is_flagged_not_clipped(scans):
    turn = pose(from_euler((0, 0, np.radians(-6.5))))
    turned = replace(
        scans[0], xyzi=np.column_stack([scans[0].points @ turn[:3, :3], scans[0].intensity]).astype("f4"), timestamp=0.1
    )
    with pytest.warns(RingodomWarning, match="yaw"):
        poses, steps = track([scans[0], turned], method="cnn", rotation="classifier")
    assert steps[1].status is Status.DEGENERATE and miss(poses[1], turn)[1] < 0.1


def test_windowed_decoding():
    probabilities, angles = np.array([0.35, 0, 0, 0.2, 0.3, 0.15]), np.arange(6.0)
    assert [decode(probabilities, angles, window) for window in (1, 3, 99)] == pytest.approx([0, 2.55 / 0.65, 2.55])


def test_prediction_weighs_three_two_one_over_real_time():
    model = MotionModel(history=3)
    for metres in (9, 1, 2, 3):
        model.update(pose(translation=(metres, 0, 0)), 0.1, confirmed=True)
    assert model.predict(0.2)[0, 3] == pytest.approx(2 * 14 / 6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "loam"},
        {"rotation": "cls"},
        {"method": "cnn", "rotation": "imu"},
        {"method": "cnn", "rotation": "reference"},
        {"priors": ["gravity"]},
        {"sensor": "vlp-17"},
        {"threads": 0},
        {"provider": "abacus"},
        {"points": "skip"},
    ],
)
def test_options_that_do_not_fit_are_refused(options):
    with pytest.raises(RingodomError):
        Odometry(**options)


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({}, 0.8),
        ({"method": "cnn"}, 1.0),
        ({"method": "cls"}, 1.1),
        ({"method": "cnn", "rotation": "classifier"}, 2.0),
        ({"method": "icp", "points": "curvature"}, 1.0),
    ],
    ids=str,
)
def test_drift_on_the_unseen_real_sequence(real, options, limit):
    recording = open_recording(real / "kitti/sequences/04")
    assert short_drift(track(recording, **options)[0], recording.reference()).translation_percent < limit


@pytest.mark.parametrize("first", [0, 20])
@pytest.mark.parametrize(
    "path", ["kitti/sequences/01", "kitti/sequences/04", "kitti_raw/2011_09_26/2011_09_26_drive_0013_sync"]
)
def test_every_third_real_scan_from_a_cold_start(real, path, first):
    """Every fourth is tried too: at up to 5.5 m a step, ICP alone is lost on some starts, and the network is needed."""
    recording = open_recording(real / path)
    for frames in (range(first, len(recording), 3), range(first, first + 21, 4), range(first + 10, first + 31, 4)):
        poses, _ = track(recording[k] for k in frames)
        assert step_errors(poses, recording.reference()[list(frames)])[0].max() < 0.3


@pytest.mark.parametrize("number", ["0018", "0060"])
def test_standing_real_drives(real, number):
    poses, _ = track(open_recording(real / f"kitti_raw/2011_09_26/2011_09_26_drive_{number}_sync"))
    assert distances_along(poses)[-1] < 0.01
