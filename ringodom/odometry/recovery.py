"""Recovery: other starts for a registration that was not confirmed, the cheapest and likeliest first."""

from collections.abc import Callable, Iterator

import numpy as np

from ringodom.geometry.se3 import pose, relative
from ringodom.registration.icp import coarse_stage, coarse_to_fine
from ringodom.registration.rotation_search import rotation_candidates
from ringodom.registration.sampling import at_most

from .frame import Frame
from .health import Verdict
from .network import FrameNetwork
from .slide import MANY_PROBES
from .tracker import Guess

_COARSE_VOXEL_SIZE = 0.8  # metres, in a street
_COARSE_RADIUS = 3.0
_COARSE_POINTS = 1200
_ROTATION_CANDIDATES = 4


class Recovery:
    """`network` is None if there is none, or if it is the tracker itself."""

    def __init__(self, network: FrameNetwork | None) -> None:
        self._network = network

    def starts(self, frame: Frame, guess: Guess, best_verdict: Callable[[], Verdict | None]) -> Iterator[np.ndarray]:
        """Each is a T_previous_current. `best_verdict` gives that of the best estimate from the starts so far."""
        for start in self._starts(frame, guess, best_verdict):
            keeps_rotation = guess.vertical is not None  # in 4-DoF mode the solver cannot mend a start's tilt
            yield pose(guess.T_previous_current[:3, :3], start[:3, 3]) if keeps_rotation else start

    def _starts(self, frame: Frame, guess: Guess, best_verdict: Callable[[], Verdict | None]) -> Iterator[np.ndarray]:
        if self._network:
            motion = self._network.motion(guess.previous.frame, frame, guess.rotation).T_previous_current
            yield motion if self._network.estimates_rotation else pose(guess.T_previous_current[:3, :3], motion[:3, 3])
        yield from slides(guess, best_verdict())
        if not _is_lost(best_verdict()):
            return
        yield _aligned_coarsely(frame, guess, guess.T_previous_current)
        if not _is_lost(best_verdict()):
            yield from slides(guess, best_verdict())
            return
        normals = (frame.source.features.directions, guess.previous.frame.source.features.directions)
        if all(map(len, normals)):
            for rotation in rotation_candidates(*normals, _ROTATION_CANDIDATES):
                yield _aligned_coarsely(frame, guess, pose(rotation, guess.T_previous_current[:3, 3]))
        yield from slides(guess, best_verdict())


def _is_lost(verdict: Verdict | None) -> bool:
    """Whether more is wrong than the position along one direction."""
    return verdict is None or not verdict.expected or verdict.unconfirmed.sum() > 1


def slides(guess: Guess, verdict: Verdict | None, max_probes: int = MANY_PROBES) -> Iterator[np.ndarray]:
    """Starts along the verdict's weakest direction that have more support than its pose, the best first."""
    if verdict is None:
        return
    motion = relative(guess.previous.T_world_sensor, verdict.current.placed.T_world_sensor)
    for shift in verdict.better_shifts(max_probes):
        yield motion @ pose(translation=shift)


def _aligned_coarsely(frame: Frame, guess: Guess, motion: np.ndarray) -> np.ndarray:
    """ICP with a wide search against the previous frame. Both are left skewed, which is precise enough for a start."""
    radius = _COARSE_RADIUS * max(frame.scale, 0.5)
    stage = coarse_stage(_COARSE_VOXEL_SIZE * frame.scale, radius, source=at_most(_COARSE_POINTS))
    target = guess.previous.frame.source.features.indexed(radius)
    return coarse_to_fine([stage], frame.source.features, target, motion).registration.T_target_source
