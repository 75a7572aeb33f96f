from itertools import pairwise

import numpy as np

from ringodom.evaluation.drift import short_drift
from ringodom.geometry.se3 import chain, from_euler, invert, pose
from ringodom.mapping.edges import Edge, drift_covariance
from ringodom.mapping.georeference import anchor
from ringodom.mapping.graph import PoseGraph
from ringodom.navigation.gnss import Gnss
from ringodom.simulation.instruments import measure_urban_gnss


def test_a_receivers_wander_hardly_bends_a_map():
    """The keyframes are exact, so all drift comes from the fixes."""
    times = np.arange(300) / 4
    truth = chain(pose(from_euler(np.outer(0.04 * np.sin(np.arange(299) / 25), [0, 0, 1])), (3, 0, 0)))
    motions = [invert(first) @ second for first, second in pairwise(truth)]
    edges = [Edge(k, k + 1, motion, drift_covariance(motion, 1), "odometry") for k, motion in enumerate(motions)]
    graph = PoseGraph(truth.copy(), edges)
    rows = measure_urban_gnss(times, truth[:, :3, 3], 0.3, np.random.default_rng(0))[0]
    anchor(graph, times, Gnss(rows[:, 0], rows[:, 1:4], rows[:, 4]), None)
    assert short_drift(graph.poses, truth).translation_percent < 0.025
