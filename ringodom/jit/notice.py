"""Telling the user why a first run pauses."""

import logging
from time import monotonic

_PERIOD = 15.0  # seconds between lines

_log = logging.getLogger("ringodom")
_kernels = 0
_last_line = 0.0


def compiling() -> None:
    """Called before each kernel is compiled. With no logging set up, Python prints the lines to standard error."""
    global _kernels, _last_line
    _kernels += 1
    if _kernels == 1:
        _log.warning("ringodom: compiling kernels for this computer; that can take a minute, and is done once")
        _last_line = monotonic()
    elif monotonic() - _last_line > _PERIOD:
        _log.warning("ringodom: compiling kernel %d", _kernels)
        _last_line = monotonic()
