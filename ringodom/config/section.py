"""What all sections of the configuration share."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, TypeVar

from ringodom.errors import OptionError

from .values import converted

_Section = TypeVar("_Section", bound="Section")
_BOUNDS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}


class SettingError(OptionError):
    """`key` is the setting's path from the section that was being made. It is empty for a fault of that section."""

    def __init__(self, key: tuple[str, ...], cause: str) -> None:
        super().__init__(f"{'.'.join(key)}: {cause}" if key else cause)
        self.key = key
        self.cause = cause


class UnknownKeyError(SettingError):
    pass


def setting(
    default: Any,
    description: str,
    *,
    lengths: tuple[int, ...] = (),
    prepare: Callable[[Any], Any] | None = None,
    **bounds: float,
) -> Any:
    """A field of a section. Its description is the comment that `ringodom config` prints above it.

    `lengths` are those that a list may have. `bounds` are `above`, `at_least`, `below` and `at_most`. `prepare` gets
    the value as it was given, and may raise a ValueError.
    """
    about = {"description": description, "lengths": lengths, "prepare": prepare, "bounds": bounds}
    return field(default=default, metadata=about)


@dataclass(frozen=True)
class Section:
    """Immutable settings, which are converted to their types and checked as they are made."""

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if value is not each.default:
                try:
                    object.__setattr__(self, each.name, _checked(value, each))
                except SettingError as error:
                    raise type(error)((each.name, *error.key), error.cause) from None
                except ValueError as error:
                    raise SettingError((each.name,), str(error)) from None
        if cause := self._contradiction():
            raise SettingError((), cause)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {each.name: each.default for each in fields(cls)}

    @classmethod
    def from_dict(cls: type[_Section], settings: Mapping[Any, Any]) -> _Section:
        for key in settings:
            if key not in cls.defaults():
                raise UnknownKeyError((str(key),), "is no setting")
        return cls(**settings)

    def to_dict(self, *names: str) -> dict[str, Any]:
        """As JSON would hold them: the named settings, or all."""
        return {name: _plain(getattr(self, name)) for name in self.defaults() if name in names or not names}

    def _contradiction(self) -> str | None:
        """Why settings that are each sound do not go together, if they do not."""
        return None


def _checked(value: Any, declared: Field) -> Any:
    if isinstance(declared.default, Section):
        return _section(value, type(declared.default))
    if prepare := declared.metadata["prepare"]:
        value = prepare(value)
    result = converted(value, declared.type)
    if result is None:
        return None
    lengths = declared.metadata["lengths"]
    if lengths and len(result) not in lengths:
        raise ValueError(f"should have {' or '.join(map(str, lengths))} items, not {len(result)}")
    for name, bound in declared.metadata["bounds"].items():
        if not _BOUNDS[name](result, bound):
            raise ValueError(f"should be {name.replace('_', ' ')} {bound}, not {value}")
    return result


def _section(value: Any, kind: type[Section]) -> Section:
    if isinstance(value, kind):
        return value
    if not isinstance(value, Mapping):
        raise ValueError("is a section: indent its `key: value` lines under it")
    return kind.from_dict(value)


def _plain(value: Any) -> Any:
    if isinstance(value, Section):
        return value.to_dict()
    return list(value) if isinstance(value, tuple) else value
