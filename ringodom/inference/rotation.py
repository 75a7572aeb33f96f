"""Running the rotation classifiers (thesis 6.4.2)."""

from dataclasses import dataclass

import numpy as np

from ringodom.errors import OptionError, warn
from ringodom.geometry.se3 import from_euler, pose
from ringodom.scan.encoder import HIT
from ringodom.scan.render import corrected_points, moved_points, render
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .model import Model

AXES = ("roll", "pitch", "yaw")


@dataclass(frozen=True)
class Classified:
    rotation: np.ndarray  # R_previous_current
    at_edge: tuple[str, ...]  # the axes whose true angle may lie beyond the candidates


def decode(probabilities: np.ndarray, angles: np.ndarray, window: int) -> float:
    """The weighted mean inside the `window` neighbours that hold the most probability (equations 6.16 and 6.17)."""
    window = min(window, len(angles))
    first = int(np.convolve(probabilities, np.ones(window), "valid").argmax())
    return float(np.average(angles[first : first + window], weights=probabilities[first : first + window]))


def rotation_inputs(
    previous: np.ndarray, current: np.ndarray, translation: np.ndarray, sensor: Sensor, columns: int
) -> np.ndarray:
    """(2, 5, rings, columns) from corrected points. The previous scan is seen from where the current one was taken,
    so that the two differ by the rotation alone."""
    shifted = moved_points(previous, pose(translation=-translation))
    return np.stack([classifier_channels(points, sensor, columns) for points in (shifted, current)])


def classifier_channels(points: np.ndarray, sensor: Sensor, columns: int) -> np.ndarray:
    return _widened(render(points, sensor, columns).channels)


def _widened(channels: np.ndarray) -> np.ndarray:
    """A sensor that fires less often than there are columns leaves some empty, and the comparator's stride could land
    on just those. They take the column beside them."""
    empty = ~channels[HIT].any(axis=0)
    gaps = np.flatnonzero(empty & ~np.roll(empty, 1))
    channels[..., gaps] = channels[..., gaps - 1]
    return channels


class RotationClassifier:
    def __init__(self, model: Model, window: int = 3) -> None:
        if window < 1:
            raise OptionError(f"the classifier's window must be 1 or more, not {window}")
        self.model = model
        self._window = window
        self._checked = False

    def classify(self, previous: Scan, current: Scan, sensor: Sensor, translation: np.ndarray) -> Classified:
        info = self.model.info
        self._check(sensor)
        before, now = (corrected_points(scan, sensor) for scan in (previous, current))
        outputs = self.model.run(
            {"matrices": rotation_inputs(before, now, translation, info.sensor, info.columns)[None]}
        )
        candidates = {axis: np.radians(info.settings["candidates_deg"][axis]) for axis in AXES}
        angles = [decode(outputs[axis][0], candidates[axis], self._window) for axis in AXES]
        at_edge = tuple(axis for axis in AXES if outputs[axis][0].argmax() in (0, len(candidates[axis]) - 1))
        return Classified(from_euler(tuple(angles)), at_edge)

    def _check(self, sensor: Sensor) -> None:
        trained = self.model.info.sensor
        if not self._checked and not (
            sensor.beams == trained.beams and np.allclose(sensor.elevations, trained.elevations, atol=2e-3)
        ):
            warn(f"{self.model.name}: was trained for {trained.name}; scans of {sensor.name} are redrawn on its beams")
        self._checked = True
