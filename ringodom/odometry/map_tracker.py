"""Odometry against a local map: `icp`, and with a network to call on, `fused`."""

from concurrent.futures import Future
from functools import partial

import numpy as np

from ringodom import workers
from ringodom.geometry.se3 import difference, invert, pose, size_of, to_vector
from ringodom.inference.motion import MotionRunner, RegressionRunner
from ringodom.registration.deskew import SweepPath
from ringodom.registration.local_map import LocalMap, MapFit
from ringodom.registration.priors import PosePrior
from ringodom.registration.skew import Skew
from ringodom.scan.encoder import DEPTH, HIT

from .frame import Frame
from .patches import Patches, Sighting
from .tracker import Estimate, Guess, Status

_LOST = 0.12  # inlier share
_SURPRISE = 0.3  # metres between the guess and the fit, with a rotation counted at 10 m
_SOURCE_SPACING = 1.4  # metres between the points that are matched, in a street
_STREET = 30.0  # metres that a sensor sees at least, in a street
_JITTER, _CHI_SQUARED = 0.02, 40.0
_SETTLING = 5  # frames after a degenerate one in which the prediction is not second-guessed
_PATIENCE = 3  # frames that fail before the map is given up


class MapTracker:
    """The network costs more than the registration, so it runs only when constant velocity cannot be trusted:
    at the start, after a gap, and when a fit surprises. Its guess needs no velocity. The better fit wins."""

    columns = 720

    def __init__(
        self, local_map: LocalMap, network: MotionRunner | RegressionRunner | None, detector: str, threads: int | None
    ) -> None:
        self._map, self._network, self._detector, self._threads = local_map, network, detector, threads
        self._adding: Future[None] | None = None  # a keyframe goes into the map while the next scan is encoded
        self._degenerate_at = -_SETTLING - 1
        self._described = -1  # the number of the frame that the network saw last
        self._usual, self._failures = np.zeros(3), 0  # the agreement of the last few fits
        self._unsettled: tuple[Patches, np.ndarray] | None = None
        self.network_calls = 0

    def start(self, frame: Frame, guess: Guess) -> None:
        self._map.rescale(self._scale_of(frame))
        self._seed(frame, self._patches(frame), guess.T_world_previous @ guess.T_previous_current)

    def track(self, frame: Frame, guess: Guess) -> Estimate | None:
        patches = self._patches(frame)
        source = patches.thinned(_SOURCE_SPACING * self._map.scale)
        if self._adding:
            self._adding.result()
        fit = self._register(source, guess, guess.T_previous_current)
        if self._in_doubt(fit, guess) and (guess.cold or frame.number > self._degenerate_at + _SETTLING):
            rival = self._register(source, guess, self._second_opinion(frame, source, guess))
            # Where the scene decides nothing, a fit that stands still or follows the traffic looks best.
            if guess.cold or not rival.degenerate:
                fit = rival if rival.agreement.sum() > fit.agreement.sum() + (0 if guess.cold else 0.05) else fit
        if fit.inlier_share < _LOST:
            self._fail(frame, patches, guess)
            return None
        motion = invert(guess.T_world_previous) @ fit.T_target_source
        if self._unsettled:
            self._settle(guess.twist(motion))
            self._unsettled = None
            fit = self._register(source, guess, motion)
            motion = invert(guess.T_world_previous) @ fit.T_target_source
        if _standing(motion, fit):
            motion = np.eye(4)
        self.sighting = Sighting(patches, self._map.scale, guess.twist(motion), fit.path)
        if frame.number % 10 == 0 and not 0.6 < (scale := self._scale_of(frame)) / self._map.scale < 1.6:
            self._map.rescale(float(np.sqrt(scale * self._map.scale)))  # going indoors, or coming out
        if self._map.wants(fit.T_target_source):
            keyframe = self.sighting.features()
            self._adding = workers.start(partial(self._map.add, keyframe, fit.T_target_source), self._threads)
        self._degenerate_at = frame.number if fit.degenerate else self._degenerate_at
        self._usual += (fit.agreement - self._usual) * (1 if guess.cold else 0.3)
        self._previous, self._failures = frame, 0
        return Estimate(
            motion, fit.covariance, fit.inlier_share, Status.DEGENERATE if fit.degenerate else Status.TRACKING
        )

    def _patches(self, frame: Frame) -> Patches:
        return Patches.of(frame, self.columns, self._map.scale, self._detector, self._threads)

    def _scale_of(self, frame: Frame) -> float:
        channels = frame.matrix(self.columns).channels
        return float(np.clip(10 ** np.quantile(channels[DEPTH][channels[HIT] > 0], 0.98) / _STREET, 0.25, 1))

    def _seed(self, frame: Frame, patches: Patches, T_world_sensor: np.ndarray) -> None:
        """Begin a map. A skewed frame cannot be deskewed until the next one gives a velocity."""
        self._map.clear()
        self._map.add(patches.features, T_world_sensor)
        self._previous, self._failures = frame, 0
        self.sighting = Sighting(patches, self._map.scale, np.zeros(6))
        self._unsettled = (patches, T_world_sensor) if patches.offsets is not None else None

    def _settle(self, twist: np.ndarray) -> None:
        assert self._unsettled
        self._map.clear()
        self._map.add(self._unsettled[0].deskewed(twist), self._unsettled[1])

    def _register(self, source: Patches, guess: Guess, motion: np.ndarray) -> MapFit:
        start = guess.T_world_previous @ motion
        slack = guess.elapsed * (30 if guess.cold else 3)  # m/s that the prediction may be off
        priors = [PosePrior(start, slack, slack / 3), *guess.priors]
        if self._unsettled:  # two frames that are skewed alike show their velocity, but nothing of its changes
            self._settle(twist := guess.twist(motion))
            return self._map.register(source.deskewed(twist), start, priors, guess.vertical)
        skew = None
        if source.offsets is not None:
            path = SweepPath.steady(source.offsets, guess.twist(motion), guess.turns)
            skew = Skew(source.offsets, path, start, guess.elapsed)
        return self._map.register(source.features, start, priors, guess.vertical, skew)

    def _in_doubt(self, fit: MapFit, guess: Guess) -> bool:
        correction = size_of(difference(guess.T_world_previous @ guess.T_previous_current, fit.T_target_source))
        return guess.cold or correction > _SURPRISE or bool((fit.agreement < 0.75 * self._usual - 0.02).any())

    def _second_opinion(self, frame: Frame, source: Patches, guess: Guess) -> np.ndarray:
        """The network's motion, or without one, that of ICP with a wide reach."""
        if self._network is None:
            start = guess.T_world_previous @ guess.T_previous_current
            wide = invert(guess.T_world_previous) @ self._map.approach(source.deskewed(guess.twist()), start)
            return wide if guess.vertical is None else pose(guess.T_previous_current[:3, :3], wide[:3, 3])
        columns = self._network.model.info.columns
        if self._described != self._previous.number:
            self._network.step(self._previous.matrix(columns))
        seen = self._network.step(frame.matrix(columns), guess.rotation).T_previous_current
        self._described, self.network_calls = frame.number, self.network_calls + 1
        rotation = seen if self._network.rotation and guess.vertical is None else guess.T_previous_current
        return pose(rotation[:3, :3], seen[:3, 3])

    def _fail(self, frame: Frame, patches: Patches, guess: Guess) -> None:
        """One bad scan must not cost the map; but if no scan fits it any more, tracking resumes on a new one."""
        self._previous, self._failures = frame, self._failures + 1
        if self._failures >= _PATIENCE:
            self._seed(frame, patches, guess.T_world_previous @ guess.T_previous_current)


def _standing(motion: np.ndarray, fit: MapFit) -> bool:
    """Whether the motion is within the fit's noise. That is against the map, so a slow creep adds up and shows."""
    vector = to_vector(motion)
    return size_of(vector) < _JITTER and vector @ np.linalg.solve(fit.covariance, vector) < _CHI_SQUARED
