"""Running the odometry networks on a stream of matrices."""

from dataclasses import dataclass

import numpy as np

from ringodom.errors import warn
from ringodom.geometry.se3 import from_euler, pose, renormalised
from ringodom.scan.encoder import Matrix, live_rows

from .model import Arrays, Model, Stream

_OUTSIDE_ROTATION_SIGMA = np.radians(0.1)
# It makes the covariance fit the differences between the even and the odd rings of the real training drives.
_INFORMATION_GAIN = 10.0


@dataclass(frozen=True)
class Motion:
    T_previous_current: np.ndarray
    confidence: float = 1.0
    information: np.ndarray | None = None


class MotionRunner:
    """Our own network. It takes any number of rings."""

    translation = rotation = True

    def __init__(self, model: Model) -> None:
        self.model = model
        self._blank = {name: np.zeros(shape, np.float32) for name, shape in model.info.settings["state"].items()}
        self._last = self._blank

    def step(self, matrix: Matrix, rotation: np.ndarray | None = None) -> Motion:
        """The motion since the last matrix, which means nothing on the first call. `rotation` is known from outside."""
        motion, self._last = self.match(self._last, matrix, rotation)
        return motion

    def describe(self, matrix: Matrix) -> Arrays:
        """What the network keeps of a matrix, to match later ones against."""
        return self.match(self._blank, matrix)[1]

    def match(
        self, reference: Arrays, matrix: Matrix, rotation: np.ndarray | None = None, centre: np.ndarray | None = None
    ) -> tuple[Motion, Arrays]:
        """The motion since the described `reference`, and the matrix's own description.

        Without a known `rotation`, it is searched for around `centre`.
        """
        if rotation is not None:
            centre = rotation
        rows = live_rows(matrix.channels, self.model.info.settings["row_multiple"])
        inputs = {
            "matrix": matrix.channels.take(rows, axis=1)[None],
            "beam_height": matrix.sensor.heights[:1].astype(np.float32),
            "rotation": np.array([np.eye(3) if centre is None else centre], np.float32),
            "rotation_information": np.array([0 if rotation is None else _OUTSIDE_ROTATION_SIGMA**-2], np.float32),
        }
        outputs = self.model.run(inputs | {f"previous_{name}": value for name, value in reference.items()})
        description = {name: outputs[name] for name in reference}
        motion = outputs["motion"][0].astype(float)
        if not np.isfinite(motion).all():
            return Motion(np.eye(4), 0.0), description
        information = _INFORMATION_GAIN * outputs["information"][0].astype(float)
        return Motion(renormalised(motion), float(outputs["confidence"][0]), information), description


class RegressionRunner:
    """The thesis's network, which gives the translation or the rotation, and is tied to its sensor's beams."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._stream = Stream(model)
        self.translation = model.info.settings["target"] == "translation"
        self.rotation = not self.translation
        self._rows: np.ndarray | None = None

    def step(self, matrix: Matrix, rotation: np.ndarray | None = None) -> Motion:
        calls = 1
        if self._rows is None:  # the first scan fills the whole history, as in training
            self._rows = self._nearest_rows(matrix)
            calls = self.model.info.settings["previous"]
        for _ in range(calls):
            estimate = self._stream(matrix=matrix.channels.take(self._rows, axis=1)[None])["estimate"][0].astype(float)
        return Motion(pose(translation=estimate) if self.translation else pose(from_euler(np.radians(estimate))))

    def _nearest_rows(self, matrix: Matrix) -> np.ndarray:
        apart = np.abs(np.subtract.outer(self.model.info.sensor.elevations, matrix.sensor.elevations))
        if apart.min(axis=1).max() > np.radians(0.3):
            warn(
                f"{self.model.name}: was trained for {self.model.info.sensor.name}, and is given the nearest beams of "
                f"{matrix.sensor.name}; expect large errors until it is trained for this sensor"
            )
        return apart.argmin(axis=1)


def motion_runner(model: Model) -> MotionRunner | RegressionRunner:
    return MotionRunner(model) if model.info.task == "motion" else RegressionRunner(model)
