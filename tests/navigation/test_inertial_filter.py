"""The inertial filter, with true steps in the LiDAR's place: ten seconds that are measured, then five that are not."""

import numpy as np
import pytest

from ringodom import Imu
from ringodom.geometry.se3 import from_euler, pose
from ringodom.navigation.inertial_filter import InertialFilter
from ringodom.navigation.preintegration import GRAVITY, Preintegrator
from ringodom.simulation.instruments import CONSUMER, measure_imu

TIMES = np.arange(1501) / 100
WAVES = np.sin(TIMES[:, None] * [0.5, 0.9, 1.7])
PATH = pose(from_euler(WAVES[:, ::-1] * [0.03, 0.03, 0.4]), WAVES * [6, 1, 0.1] + TIMES[:, None] * [10, 0, 0])


def carried(fault=lambda forces: forces, imu_at=(0, 0, 0)):
    """The filter, and its error over the unmeasured steps. A constant velocity is 18 m off."""
    rng = np.random.default_rng(0)
    forces = measure_imu(TIMES, PATH @ pose(translation=imu_at), rng, CONSUMER)[:, 4:]
    imu = Imu(TIMES, PATH[:, :3, :3], forces=fault(forces))
    preintegrator, inertial = Preintegrator(), InertialFilter()
    error = np.zeros(3)
    jitter = rng.normal(0, 0.003, (len(TIMES), 3))
    for k in range(0, 1500, 10):
        motion = preintegrator.integrate(imu, TIMES[k], TIMES[k + 10], PATH[k, :3, :3], np.zeros(3))
        step = (PATH[k + 10] - PATH[k])[:3, 3]
        if k < 1000:
            inertial.update(motion, step + jitter[k + 10] - jitter[k], 2 * 0.003**2 * np.eye(3), np.eye(3))
        else:
            predicted = inertial.predict(motion).translation
            inertial.update(motion, predicted, np.eye(3), np.zeros((0, 3)))
            error += predicted - step
    return inertial, np.linalg.norm(error)


@pytest.mark.parametrize(
    "axes", [np.eye(3), -np.eye(3), np.diag([-1, 1, 1]), np.eye(3)[[1, 0, 2]]], ids=["right", "negated", "-x", "yxz"]
)
@pytest.mark.parametrize("unit", [1, 1000 / 9.81])
def test_any_axes_and_unit_are_found_and_carry_the_position(axes, unit):
    inertial, error = carried(lambda forces: unit * forces @ axes)
    assert error < 0.3 and np.array_equal(inertial.axes, axes)


def test_the_imu_need_not_sit_in_the_lidar():
    assert carried(imu_at=(-0.8, 0.3, -0.8))[1] < 0.3


@pytest.mark.parametrize("value", [0, np.nan, 1e4, 9.7], ids=["zeros", "missing", "impossible", "frozen"])
def test_readings_that_cannot_be_true_are_not_integrated(value):
    forces = measure_imu(TIMES, PATH, np.random.default_rng(0))[:, 4:]
    forces[20:] = (0, 0, value)
    imu = Imu(TIMES, PATH[:, :3, :3], forces=forces)
    preintegrator = Preintegrator()
    good, bad = (preintegrator.integrate(imu, start, start + 0.1, np.eye(3), np.zeros(3)) for start in (0, 0.3))
    assert good is not None and bad is None


@pytest.mark.parametrize("unit", [1, GRAVITY])
@pytest.mark.parametrize("jolt", [0.7, 1.4])
def test_a_jolt_in_the_first_readings_is_not_taken_for_another_unit(unit, jolt):
    forces = measure_imu(TIMES, PATH, np.random.default_rng(0))[:, 4:]
    preintegrator = Preintegrator()
    preintegrator.integrate(Imu(TIMES, PATH[:, :3, :3], forces=forces * jolt / unit), 0, 0.1, np.eye(3), np.zeros(3))
    assert preintegrator.unit == unit
