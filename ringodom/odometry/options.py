"""Odometry's options, checked, and the tracker that they describe."""

from collections.abc import Sequence
from dataclasses import dataclass

from ringodom.errors import OptionError
from ringodom.inference.model import Model, ModelSource, load_model
from ringodom.inference.motion import MotionRunner, RegressionRunner, motion_runner
from ringodom.inference.rotation import RotationClassifier
from ringodom.registration.cls import Cls
from ringodom.registration.icp import PlaneMatcher, PointMatcher
from ringodom.registration.local_map import LocalMap
from ringodom.registration.ring_features import EdgePlaneMatcher
from ringodom.registration.weights import Robust

from .aiding import PRIORS
from .line_tracker import HISTORY, LineTracker
from .map_tracker import MapTracker
from .network_tracker import ClassifiedRotation, LineRotation, NetworkTracker, RegressedRotation, RotationSource
from .tracker import Tracker

METHODS = ("fused", "cnn", "cls", "cls-m", "icp")
ROTATIONS = ("model", "classifier", "imu", "cls", "reference")
POINTS = ("smooth", "skip", "curvature")
RESIDUALS = ("plane", "point")


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str
    rotation: str
    model: ModelSource
    rotation_model: ModelSource
    window: int
    robust: str | None
    residual: str
    points: str
    cls_step: str
    cls_keep: str
    priors: Sequence[str]
    deskew: bool
    threads: int | None
    provider: str

    def __post_init__(self) -> None:
        chosen = [
            ("method", self.method, METHODS),
            ("rotation", self.rotation, ROTATIONS),
            ("points", self.points, POINTS),
        ]
        chosen += [("residual", self.residual, RESIDUALS), *(("prior", prior, PRIORS) for prior in self.priors)]
        for name, value, known in chosen:
            if value not in known:
                raise OptionError(f"unknown {name} {value!r}: choose from {', '.join(known)}")
        lines = self.method.startswith("cls") or self.rotation == "cls"
        for given, fits, message in (
            (self.rotation != "model", self.method == "cnn", "a rotation source goes with the method cnn"),
            (
                self.rotation_model,
                self.method == "cnn" and self.rotation in ("model", "classifier"),
                "a rotation model goes with the method cnn and the rotation model or classifier",
            ),
            (self.model, self.method != "icp", "the method icp runs no model; fused does"),
            (self.priors, self.method in ("fused", "icp"), "priors go with the methods fused and icp"),
            (self.residual != "plane", self.method == "icp", "the choice of residual goes with the method icp"),
            (self.points != "smooth", self.method == "icp", "the choice of points goes with the method icp"),
            (self.robust, lines or self.method != "cnn", "the CNN has learned weights, and takes no robust kernel"),
            ((self.cls_step, self.cls_keep) != (Cls.step, Cls.keep), lines, "the CLS options go with CLS"),
            (self.threads is not None, (self.threads or 0) >= 1, "threads must be 1 or more"),
        ):
            if given and not fits:
                raise OptionError(message)

    def tracker(self) -> Tracker:
        robust = Robust.parse(self.robust) if self.robust else None
        cls = Cls(robust or Cls().robust, self.cls_step, self.cls_keep)
        if self.method in ("cls", "cls-m"):
            network = self._network() if self.model else None
            return LineTracker(cls, HISTORY if self.method == "cls-m" else 1, network)
        if self.method == "cnn":
            return NetworkTracker(translation := self._network(), self._rotation_source(translation, cls))
        matcher = (
            PointMatcher if self.residual == "point" else PlaneMatcher if self.points == "smooth" else EdgePlaneMatcher
        )
        network = self._network() if self.method == "fused" else None
        return MapTracker(
            LocalMap(robust=robust, matcher=matcher, threads=self.threads), network, self.points, self.threads
        )

    def _load(self, source: ModelSource, *tasks: str) -> Model:
        return load_model(source, *tasks, threads=self.threads, provider=self.provider)

    def _network(self) -> MotionRunner | RegressionRunner:
        network = motion_runner(self._load(self.model, "motion", "regression"))
        if not network.translation:
            raise OptionError(f"{network.model.name}: estimates only rotation; give it as the rotation model")
        return network

    def _rotation_source(self, network: MotionRunner | RegressionRunner, cls: Cls) -> RotationSource | None:
        if self.rotation == "classifier":
            return ClassifiedRotation(RotationClassifier(self._load(self.rotation_model, "rotation"), self.window))
        if self.rotation == "cls":
            return LineRotation(LineTracker(cls))
        if self.rotation_model:
            regression = RegressionRunner(self._load(self.rotation_model, "regression"))
            if not regression.rotation:
                raise OptionError(f"{regression.model.name}: estimates translation, so it cannot be the rotation model")
            return RegressedRotation(regression)
        if self.rotation == "model" and not network.rotation:
            raise OptionError(f"{network.model.name}: estimates only translation; choose a rotation source")
        return None
