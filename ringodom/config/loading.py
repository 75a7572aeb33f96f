"""From a file, a mapping and single overrides to a validated configuration."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ringodom.errors import InputError, OptionError
from ringodom.io.yaml_file import read_yaml

from .config import Config
from .section import Section, SettingError, UnknownKeyError

ConfigSource = Config | Mapping[str, Any] | str | Path | None


def load_config(source: ConfigSource = None, /, **overrides: Any) -> Config:
    """The defaults, then any part of the settings from `source`, then `overrides`, nested alike.

    An override of None is a flag or keyword that was not given.
    """
    if isinstance(source, str | Path):
        settings = _read(Path(source))
    elif isinstance(source, Config):
        settings = source.to_dict()
    else:
        settings = dict(source or {})
    try:
        return Config.from_dict(_merged(settings, overrides))
    except SettingError as error:
        message = str(error)
        if isinstance(error, UnknownKeyError):
            message = f"unknown key {'.'.join(error.key)}{_suggestion(error.key)}"
        if isinstance(source, str | Path) and not _is_overridden(error.key, overrides):
            message = f"{source}: {message}"
        raise OptionError(message) from error


def name_of(given: Any) -> str | None:
    """How the configuration records a sensor or a model, which a caller may give by name, by path or as an object."""
    if given is None:
        return None
    return str(given) if isinstance(given, str | Path) else str(given.name)


def _read(path: Path) -> dict[str, Any]:
    content = read_yaml(path)
    if content is None:
        return {}
    if not isinstance(content, dict):
        raise InputError(f"{path}: must hold lines of `key: value`, as `ringodom config` prints them")
    is_settings_of_a_run = "format_version" in content and isinstance(content.get("config"), dict)
    return content["config"] if is_settings_of_a_run else content


def _merged(settings: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    # A section whose lines are all commented out reads as null.
    merged: dict[str, Any] = {key: {} if value is None and _section(key) else value for key, value in settings.items()}
    for key, value in overrides.items():
        if not isinstance(value, Mapping):
            if value is not None:
                merged[key] = value
        elif isinstance(merged.setdefault(key, {}), Mapping):
            merged[key] = _merged(merged[key], value)
    return merged


def _section(key: object) -> type[Section] | None:
    default = Config.defaults().get(str(key))
    return type(default) if isinstance(default, Section) else None


def _is_overridden(location: tuple[Any, ...], overrides: Mapping[str, Any]) -> bool:
    value = overrides.get(location[0]) if location else None
    return _is_overridden(location[1:], value) if isinstance(value, Mapping) else value is not None


def _suggestion(names: tuple[str, ...]) -> str:
    """The known key that is spelt most like the unknown one, in its own section if there is one."""
    if "." in names[-1]:
        return "; write the section's name on a line of its own, and indent the key under it"
    everywhere = {name: name for name in Config.defaults()}
    for section_name in Config.defaults():
        if section := _section(section_name):
            everywhere = {name: f"{section_name}.{name}" for name in section.defaults()} | everywhere
    own = _section(names[0]) if len(names) > 1 else None
    nearby = {name: f"{names[0]}.{name}" for name in own.defaults()} if own else {}
    for known in (nearby, everywhere):
        if close := get_close_matches(names[-1], known, n=1):
            return f"; did you mean {known[close[0]]}?"
    return "; `ringodom config` lists the keys"
