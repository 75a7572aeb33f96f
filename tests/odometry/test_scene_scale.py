import numpy as np
import pytest

from ringodom import Scan
from ringodom.odometry.scene_scale import SceneScale
from ringodom.scan.encoder import encode
from ringodom.scan.profiles import PROFILES


def scales_in(radii):
    """After ten scans each inside a cylinder of each radius."""
    azimuths = np.linspace(0, 2 * np.pi, 500)
    ring = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.zeros(500)])
    scale = SceneScale(None)
    for radius in radii:
        image = encode(Scan.from_points(radius * ring), PROFILES["vlp-16"])
        for _ in range(10):
            scale.update(image)
        yield scale.value


def test_going_indoors_takes_two_steps():
    assert list(scales_in([60, 12, 12, 12])) == pytest.approx([1, 0.4**0.5, 0.4, 0.4], rel=1e-3)


def test_one_odd_scan_moves_the_scale_half_way_at_most():
    assert min(scales_in([60, 5, 60, 60])) == pytest.approx(0.5)
