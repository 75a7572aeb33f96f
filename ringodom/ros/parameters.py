"""ROS parameters as settings. Each key of the configuration is a parameter; those of `ros` need no prefix."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ringodom.config import Config
from ringodom.config.loading import load_config
from ringodom.config.ros import RosConfig
from ringodom.errors import warn

_BUILT_IN = ("use_sim_time", "start_type_description_service", "qos_overrides")


def configure(node: Node, config_file: Path | None, flags: Mapping[str, Any]) -> Config:
    """The file, then the node's parameters, then the flags. The result is shown as parameters that cannot be set."""
    given = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
    file_parameter = given.pop("config", None)
    config = load_config(config_file or file_parameter or None, **_nested(given))
    config = load_config(config, **flags)

    for name, value in _flat(config):
        if node.has_parameter(name):
            node.undeclare_parameter(name)
        node.declare_parameter(name, value, ignore_override=True)
    node.add_on_set_parameters_callback(_refuse_changes)
    return config


def _nested(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A parameter file may hold other nodes' parameters under a wildcard, so a foreign name is only warned of."""
    settings: dict[str, Any] = {}
    for name, value in parameters.items():
        first, _, key = (f"ros.{name}" if name in RosConfig.defaults() else name).partition(".")
        if value == "":  # a launch file's way to say null
            continue
        if first in Config.defaults() and key:
            settings.setdefault(first, {})[key] = value
        elif first in Config.defaults():
            settings[first] = value
        elif first not in _BUILT_IN:
            warn(f"the parameter {name} is not a setting, and is ignored; `ringodom config` lists the keys")
    return settings


def _flat(config: Config) -> Iterator[tuple[str, Any]]:
    """The node's settings that have a value. ROS has no null, and no type for an empty list."""
    top = config.to_dict()
    del top["map"]
    top |= top.pop("ros")
    for name, value in top.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{key}", inner) for key, inner in value.items() if inner not in (None, []))
        elif value is not None:
            yield name, value


def _refuse_changes(parameters: list[Parameter]) -> SetParametersResult:
    is_allowed = all(parameter.name == "use_sim_time" for parameter in parameters)
    return SetParametersResult(successful=is_allowed, reason="" if is_allowed else "settings are read at the start")
