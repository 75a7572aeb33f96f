"""The method that a configuration describes."""

from collections.abc import Callable
from functools import partial

from ringodom.config import Config
from ringodom.errors import OptionError, WarnOnce
from ringodom.inference.model import Model, load_model
from ringodom.inference.rotation import RotationClassifier
from ringodom.registration.cls import Cls
from ringodom.registration.robust import Robust
from ringodom.scan.encoder import COLUMNS

from .line_tracker import CLS_M_HISTORY, LineTracker
from .map_tracker import MapTracker
from .network import FrameNetwork
from .network_keyframe import KeyframeMatcher
from .network_tracker import NetworkTracker, PreviousScanMatcher
from .rotation_sources import ClassifiedRotation, LineRotation, RegressedRotation, RotationSource
from .tracker import Method, PlacedFrame

_MAP_COLUMNS = 720


def load_network(config: Config, model: Model | None = None) -> FrameNetwork | None:
    """The odometry network, if the method has one. A loaded `model` takes the place of the one that is named."""
    if config.odometry.method not in ("fused", "cnn") and config.odometry.model is None:
        return None
    network = FrameNetwork(_load(config, model or config.odometry.model, "motion", "regression"))
    if not network.estimates_translation:
        raise OptionError(f"{network.name}: estimates only rotation; give it as the rotation model")
    return network


def build_method(config: Config, network: FrameNetwork | None, rotation_model: Model | None = None) -> Method:
    settings = config.odometry
    if settings.uses_local_map:
        return Method(partial(MapTracker, settings, config.threads), _MAP_COLUMNS, deskews=True, needs_close_start=True)
    if settings.method == "cnn" and network:
        return _network_method(config, network, rotation_model)
    columns = network.columns if network else COLUMNS
    history = CLS_M_HISTORY if settings.method == "cls-m" else 1
    joint = settings.cls_combine == "joint"
    return Method(partial(LineTracker, _cls(config), columns, history, network, joint=joint), columns, deskews=True)


def _network_method(config: Config, network: FrameNetwork, rotation_model: Model | None) -> Method:
    rotation = config.odometry.rotation
    start_source = _rotation_source(config, network, rotation_model)
    if network.model.info.task == "regression":
        start_tracker = partial(NetworkTracker, partial(PreviousScanMatcher, network), start_source)
        return Method(start_tracker, network.columns, deskews=rotation == "cls")
    has_own_rotation = rotation == "model" and start_source is None
    start_matcher = partial(KeyframeMatcher, network.model, has_own_rotation)
    return Method(partial(NetworkTracker, start_matcher, start_source), network.columns, deskews=True)


def _load(config: Config, source: Model | str | None, *tasks: str) -> Model:
    return load_model(source, *tasks, threads=config.threads, provider=config.provider)


def _cls(config: Config) -> Cls:
    settings = config.odometry
    return Cls(Robust.parse(settings.robust) if settings.robust else Cls().robust, settings.cls_step, settings.cls_keep)


def _rotation_source(
    config: Config, network: FrameNetwork, model: Model | None
) -> Callable[[PlacedFrame], RotationSource] | None:
    settings = config.odometry
    source = model or settings.rotation_model
    if settings.rotation == "classifier":
        classifier = RotationClassifier(_load(config, source, "rotation"), settings.window)
        return partial(ClassifiedRotation, classifier, WarnOnce())
    if settings.rotation == "cls":
        return lambda first: LineRotation(LineTracker(_cls(config), network.columns, 1, None, first))
    if source:
        regression = FrameNetwork(_load(config, source, "regression"))
        if not regression.estimates_rotation:
            raise OptionError(f"{regression.name}: estimates translation, so it cannot be the rotation model")
        return partial(RegressedRotation, regression)
    if settings.rotation == "model" and not network.estimates_rotation:
        raise OptionError(f"{network.name}: estimates only translation; choose a rotation source")
    return None
