"""The package's exceptions. Each message is one line that names the file, where there is one, and the cause."""

import importlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class RingodomError(Exception):
    """Base of every error that bad input or a wrong setting raises."""


class InputError(RingodomError, ValueError):
    """A file or an array cannot be used."""


class OptionError(RingodomError, ValueError):
    """A setting is unknown, out of range, or at odds with another."""


class ModelError(RingodomError):
    """A model or checkpoint is damaged, too new, or made for another task."""


class RingodomWarning(UserWarning):
    """The work goes on, but the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, RingodomWarning, stacklevel=3)


class WarnOnce:
    """For a warning that every further scan would repeat."""

    def __init__(self) -> None:
        self._done = False

    def __call__(self, message: str) -> None:
        if not self._done:
            self._done = True
            warn(message)


def first_line(error: BaseException) -> str:
    """A foreign exception's cause, short enough for a one-line message."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise RingodomError(
            f"{error.name or module} is not installed: run pip install '.[{extra}]' in a ringodom checkout"
        ) from error


@contextmanager
def reading(name: object, cause: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into an error that names the file."""
    try:
        yield
    except RingodomError:
        raise
    except Exception as error:
        cause = first_line(error) if isinstance(error, OSError) and error.filename else f"{cause} ({first_line(error)})"
        raise InputError(f"{name}: {cause}") from error


@contextmanager
def reported() -> Iterator[None]:
    """For programs: show warnings and errors as single lines on standard error, and exit without a traceback."""
    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any, **named: Any) -> None:
            if issubclass(category, RingodomWarning):
                print(f"warning: {message}", file=sys.stderr)
            else:
                show_others(message, category, *where, **named)

        warnings.showwarning = show
        try:
            yield
        except RingodomError as error:
            sys.exit(f"error: {error}")
        except BrokenPipeError:
            sys.exit(1)
        except OSError as error:
            sys.exit(f"error: {f'{error.filename}: ' if error.filename else ''}{first_line(error)}")
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            sys.exit(130)
