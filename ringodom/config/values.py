"""A value as people write it, turned into the type of a setting, or else a ValueError that says what it should be.

Importing a validation library for this would take as long as the first two scans do.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from enum import Enum
from pathlib import PurePath
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

_TRUE_WORDS = ("true", "t", "yes", "y", "on", "1", "1.0")
_FALSE_WORDS = ("false", "f", "no", "n", "off", "0", "0.0")


def converted(value: Any, annotation: Any) -> Any:
    """For bool, int, float, str, a Literal of texts, a tuple of any of those, and each of them or None."""
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin in (Union, UnionType):
        [inner] = (argument for argument in arguments if argument is not NoneType)
        return None if value is None else converted(value, inner)
    if annotation is bool:
        return _switch(value)
    if isinstance(value, bool):
        raise ValueError("is not a switch, so it cannot be true or false")
    if origin is Literal:
        return _choice(value, arguments)
    if origin is tuple:
        return _several(value, arguments[0])
    return {int: _integer, float: _number, str: _text}[annotation](value)


def choices_of(annotation: Any) -> tuple[str, ...]:
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(choice for inner in get_args(annotation) for choice in choices_of(inner))


def _switch(value: Any) -> bool:
    word = str(value).lower()
    if word not in _TRUE_WORDS + _FALSE_WORDS:
        raise ValueError(f"should be true or false, not {value!r}")
    return word in _TRUE_WORDS


def _choice(value: Any, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise ValueError(f"should be {', '.join(map(repr, choices[:-1]))} or {choices[-1]!r}, not {value!r}")
    return choices[choices.index(value)]


def _several(value: Any, annotation: Any) -> tuple[Any, ...]:
    """One choice alone needs no brackets."""
    if isinstance(value, str) and choices_of(annotation):
        value = [value]
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise ValueError(f"should be a list, not {value!r}")
    return tuple(converted(item, annotation) for item in value)


def _number(value: Any) -> float:
    """Text counts too, since YAML 1.1 reads 2e5 as text."""
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(float(value)):
            return float(value)
    raise ValueError(f"should be a finite number, not {value!r}")


def _integer(value: Any) -> int:
    with suppress(ValueError):
        if _number(value).is_integer():
            return int(_number(value))
    raise ValueError(f"should be a whole number, not {value!r}")


def _text(value: Any) -> str:
    if isinstance(value, PurePath):
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"should be text, not {value!r}")
    return value
