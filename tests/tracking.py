"""Running odometry over scans."""

import warnings
from dataclasses import dataclass

import numpy as np

from ringodom import Odometry, RingodomWarning
from ringodom.evaluation.drift import step_errors
from ringodom.geometry.se3 import difference, steps_of


@dataclass
class Run:
    steps: list
    warnings: str

    @property
    def poses(self):
        return np.array([step.T_world_sensor for step in self.steps])

    @property
    def tracking(self):
        """For each step after the first scan."""
        return np.array([step.status == "tracking" for step in self.steps[1:]])

    def errors(self, truth):
        return step_errors(self.poses, truth[: len(self.steps)])[0]

    def nees(self, truth):
        errors = map(difference, steps_of(self.poses), steps_of(truth))
        return np.array(
            [e @ np.linalg.solve(step.covariance, e) for e, step in zip(errors, self.steps[1:], strict=True)]
        )


def run(scans, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RingodomWarning)
        odometry = Odometry(**options)
        steps = [odometry.step(scan) for scan in scans]
    return Run(steps, "\n".join(str(each.message) for each in caught))
