import numpy as np
import pytest

from ringodom.geometry.se3 import from_euler, pose
from ringodom.odometry.motion_model import MotionModel


@pytest.mark.parametrize(("confirmed", "sigma"), [(True, 0.05), (False, 0.6)])
def test_a_prediction_is_as_unsure_as_a_turn_that_nothing_confirmed(confirmed, sigma):
    model = MotionModel(history=2)
    model.update(pose(translation=(1, 0, 0)), 0.1, confirmed=True)
    model.update(pose(from_euler((0, 0, 0.6)), (1, 0, 0)), 0.1, confirmed)
    assert np.sqrt(model.covariance(0.1)[5, 5]) == pytest.approx(sigma)
