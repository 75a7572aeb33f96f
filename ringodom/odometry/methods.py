"""The tracker that a configuration describes."""

from ringodom.config import Config
from ringodom.errors import OptionError
from ringodom.inference.model import Model, load_model
from ringodom.inference.rotation import RotationClassifier
from ringodom.registration.cls import Cls
from ringodom.registration.robust import Robust

from .line_tracker import CLS_M_HISTORY, LineTracker
from .map_tracker import MapTracker
from .network import FrameNetwork
from .network_tracker import NetworkTracker
from .rotation_sources import ClassifiedRotation, LineRotation, RegressedRotation, RotationSource
from .tracker import Tracker


def build_tracker(config: Config, model: Model | None = None, rotation_model: Model | None = None) -> Tracker:
    """Models that are loaded already take the place of those that the configuration names."""
    method = config.odometry.method
    if method == "icp":
        return MapTracker(config.odometry, None, config.threads)
    if method == "fused":
        return MapTracker(config.odometry, _network(config, model), config.threads)
    if method == "cnn":
        network = _network(config, model)
        return NetworkTracker(network, _rotation_source(config, network, rotation_model))
    history = CLS_M_HISTORY if method == "cls-m" else 1
    return LineTracker(_cls(config), history, _network(config, model) if config.odometry.model else None)


def _load(config: Config, source: Model | str | None, *tasks: str) -> Model:
    return load_model(source, *tasks, threads=config.threads, provider=config.provider)


def _network(config: Config, model: Model | None) -> FrameNetwork:
    network = FrameNetwork(_load(config, model or config.odometry.model, "motion", "regression"))
    if not network.estimates_translation:
        raise OptionError(f"{network.name}: estimates only rotation; give it as the rotation model")
    return network


def _cls(config: Config) -> Cls:
    settings = config.odometry
    return Cls(Robust.parse(settings.robust) if settings.robust else Cls().robust, settings.cls_step, settings.cls_keep)


def _rotation_source(config: Config, network: FrameNetwork, model: Model | None) -> RotationSource | None:
    settings = config.odometry
    source = model or settings.rotation_model
    if settings.rotation == "classifier":
        return ClassifiedRotation(RotationClassifier(_load(config, source, "rotation"), settings.window))
    if settings.rotation == "cls":
        return LineRotation(LineTracker(_cls(config)))
    if source:
        regression = FrameNetwork(_load(config, source, "regression"))
        if not regression.estimates_rotation:
            raise OptionError(f"{regression.name}: estimates translation, so it cannot be the rotation model")
        return RegressedRotation(regression)
    if settings.rotation == "model" and not network.estimates_rotation:
        raise OptionError(f"{network.name}: estimates only translation; choose a rotation source")
    return None
