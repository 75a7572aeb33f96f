"""One scan's registration against a map, which can be run from several starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ringodom.geometry.se3 import invert
from ringodom.registration.continuous_time import SweepMotion
from ringodom.registration.local_map import LocalMap, MapFit
from ringodom.registration.priors import PosePrior

from .surfels import ScanSurfels
from .tracker import Guess

# m/s by which the start's velocity may be off. A third of it, in rad/s, holds for the rotation.
_VELOCITY_SIGMA = 3.0
_COLD_VELOCITY_SIGMA = 30.0


@dataclass(frozen=True)
class ScanToMap:
    """Motions are `T_previous_current`. Nothing here changes the map."""

    source: ScanSurfels
    guess: Guess
    target: Callable[[np.ndarray], LocalMap]  # for a body velocity, which only the map of a skewed first scan needs
    continuous_time: bool

    def register(self, start: np.ndarray) -> MapFit:
        guess = self.guess
        T_world_start = guess.previous.T_world_sensor @ start
        sigma = guess.elapsed * (_COLD_VELOCITY_SIGMA if guess.cold else _VELOCITY_SIGMA)
        priors = [PosePrior(T_world_start, sigma, sigma / 3), *guess.priors]
        twist = guess.twist(start)
        path = self.source.constant_velocity_path(twist, guess.sweep_rotations)
        if self.continuous_time and path is not None and self.source.offsets is not None:
            sweep = SweepMotion(self.source.offsets, path, T_world_start, guess.elapsed)
            return self.target(twist).register(self.source.features, T_world_start, priors, guess.vertical, sweep)
        return self.target(twist).register(self.source.deskewed(path), T_world_start, priors, guess.vertical)

    def align_coarsely(self) -> np.ndarray:
        """A motion by ICP with a wide search, from the prediction."""
        twist = self.guess.twist(self.guess.T_previous_current)
        source = self.source.deskewed(self.source.constant_velocity_path(twist))
        return self._motion_to(self.target(twist).align_coarsely(source, self.guess.T_world_current))

    def motion_of(self, fit: MapFit) -> np.ndarray:
        return self._motion_to(fit.T_target_source)

    def _motion_to(self, T_world_sensor: np.ndarray) -> np.ndarray:
        return invert(self.guess.previous.T_world_sensor) @ T_world_sensor
