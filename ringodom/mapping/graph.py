"""The pose graph, on GTSAM."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ringodom.errors import require
from ringodom.files import write_text
from ringodom.geometry.se3 import renormalised

from .edges import Edge

_ROTATION_FIRST = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])  # GTSAM's order


@dataclass(frozen=True)
class Fix:
    """A point that is fixed to a node was seen at a position in the world."""

    node: int
    lever_arm: np.ndarray
    position: np.ndarray
    sigma: float
    sharers: int = 1  # fixes that have much the same error, this one among them; together they count as one


@dataclass
class PoseGraph:
    poses: np.ndarray  # (N, 4, 4)
    edges: list[Edge]
    fixes: list[Fix] = field(default_factory=list)
    ups: dict[int, np.ndarray] = field(default_factory=dict)  # the world's z in a node's frame, by an IMU

    def optimise(self) -> None:
        """Without fixes, the first pose stays. With them it is only held loosely, for what they leave open."""
        gtsam = require("gtsam", "mapping")
        factors = self._between(gtsam)
        noise = gtsam.noiseModel
        first_pose_sigmas = [0.05, 0.05, 0.5, 1e3, 1e3, 1e3] if self.fixes else [1e-6] * 6
        factors.add(
            gtsam.PriorFactorPose3(0, gtsam.Pose3(self.poses[0]), noise.Diagonal.Sigmas(np.array(first_pose_sigmas)))
        )
        for fix in self.fixes:
            sigma = fix.sigma * np.sqrt(fix.sharers)
            robust = noise.Robust.Create(noise.mEstimator.Huber.Create(3), noise.Isotropic.Sigma(3, sigma))
            factors.add(gtsam.GPSFactorArm(fix.node, fix.position, fix.lever_arm, robust))
        attitude = getattr(gtsam, "AttitudeFactorPose3", None) or gtsam.Pose3AttitudeFactor
        for node, up in self.ups.items():
            factors.add(
                attitude(node, gtsam.Unit3(np.array([0.0, 0, 1])), noise.Isotropic.Sigma(2, 0.02), gtsam.Unit3(up))
            )
        result = gtsam.LevenbergMarquardtOptimizer(factors, self._values(gtsam)).optimize()
        self.poses = np.array([result.atPose3(node).matrix() for node in range(len(self.poses))])

    def save_g2o(self, path: str | Path) -> None:
        """Every digit is written: GTSAM's own writer keeps six, which is decimetres at 100 km."""
        lines = [_g2o_line("VERTEX_SE3:QUAT", [node], T) for node, T in enumerate(self.poses)]
        for edge in self.edges:
            information = np.linalg.inv(edge.covariance)[np.triu_indices(6)]  # g2o too has translation first
            lines.append(
                _g2o_line("EDGE_SE3:QUAT", [edge.first, edge.second], edge.T_first_second, information.tolist())
            )
        write_text(path, "".join(lines))

    def _between(self, gtsam: Any) -> Any:
        factors = gtsam.NonlinearFactorGraph()
        for edge in self.edges:
            noise = gtsam.noiseModel.Gaussian.Covariance(edge.covariance[_ROTATION_FIRST])
            factors.add(
                gtsam.BetweenFactorPose3(edge.first, edge.second, gtsam.Pose3(renormalised(edge.T_first_second)), noise)
            )
        return factors

    def _values(self, gtsam: Any) -> Any:
        values = gtsam.Values()
        for node, T in enumerate(self.poses):
            values.insert(node, gtsam.Pose3(renormalised(T)))
        return values


def _g2o_line(tag: str, nodes: list[int], T: np.ndarray, information: Sequence[float] = ()) -> str:
    quaternion = Rotation.from_matrix(T[:3, :3]).as_quat(canonical=True)
    return " ".join(map(str, [tag, *nodes, *T[:3, 3].tolist(), *quaternion.tolist(), *information])) + "\n"
