"""Times as they are spelled in tables and in the names of files. A date with no zone is read as UTC."""

import re
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np

from .clock import sample_period

_DAY = (
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
    r"|(?P<day_first>\d\d?)\.(?P<month_second>\d\d?)\.(?P<year_last>\d{4}))"
)
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d)"
_HALF_DAY = r"(?: ?(?P<half_day>[AP]M|[ap]m)\b)?"
# After a space, only what cannot well be the next column is a zone.
_ZONE_SPACE = r'(?: (?=[-+][01]\d:?(?:00|30|45)(?:[,;"\t]|$)))?'
_ZONE = rf"(?:Z| ?UTC|{_ZONE_SPACE}(?P<zone_sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
# A comma starts a fraction only where it cannot be the separator of columns.
_FRACTION = r'(?:(?:\.|,(?=\d+[;"\sZ+]))(?P<fraction>\d+))?'
_IN_TABLE = re.compile(
    rf"(?<![\d:/.])(?<!\d/\d{{4}} )(?<![a-z][ -]\d{{4}} )"
    rf"(?:{_DAY}[T _/-])?{_CLOCK}{_FRACTION}{_HALF_DAY}{_ZONE}(?![\d:])"
)

_UNIX_NAME = re.compile(r"(?<!\d)(?P<whole>[12]\d{9})(?:[._,-](?P<part>\d{1,9})|(?P<joined>(?:\d{3}){1,3}))?(?!\d)")
_DATE_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ]?(\d\d)[-_:.]?(\d\d)[-_:.]?(\d\d)(?:[-_.,]?(\d{1,9}))?(?!\d)",
    re.IGNORECASE,
)
_DECIMAL_NAME = re.compile(r"(?<![\d.])(?P<whole>\d{1,9})\.(?P<part>\d{1,17})(?P<joined>)(?!\.?\d)")
_TICKS_NAME = re.compile(r"(?<!\d)[1-9]\d{10,18}(?!\d)")
_SCAN_PERIODS = (0.005, 5.0)  # seconds; less than a factor of 1000, so that only one unit fits


def dates_as_numbers(line: str) -> str:
    """Dates become Unix seconds, and times of day the seconds since midnight. They are written with an exponent,
    which reads the same among decimal points and decimal commas."""
    return _IN_TABLE.sub(_as_number, line)


def midnight_of(date: str) -> float | None:
    """The Unix time at which a day begins, for tables that keep the time of day in another column."""
    match = _IN_TABLE.fullmatch(f"{date} 00:00:00")
    number = _as_number(match) if match else ""
    return float(number) if number.endswith("e-9") else None


def _as_number(match: re.Match[str]) -> str:
    hour = int(match["hour"])
    if match["half_day"]:
        hour = hour % 12 + (12 if match["half_day"].upper() == "PM" else 0)
    seconds = 3600 * hour + 60 * int(match["minute"]) + int(match["second"])
    day = (
        match.group("year", "month", "day") if match["year"] else match.group("year_last", "month_second", "day_first")
    )
    if day[0]:
        try:
            seconds += int(datetime(int(day[0]), int(day[1]), int(day[2]), tzinfo=timezone.utc).timestamp())
        except ValueError:
            return match[0]
    if match["zone_sign"]:
        zone = 3600 * int(match["zone_hours"]) + 60 * int(match["zone_minutes"] or 0)
        seconds -= zone if match["zone_sign"] == "+" else -zone
    return f"{seconds}{(match['fraction'] or '').ljust(9, '0')[:9]}e-9"


class NameTimes(NamedTuple):
    seconds: np.ndarray  # NaN for a name without a time
    numbered: bool  # a running number comes before the time, and gives the order
    local: bool  # from dates, whose zone is unknown


def times_in_names(stems: Sequence[str]) -> NameTimes | None:
    """The times in the names of a drive's files, if nearly all have one and they differ as scans' times do."""
    if 2 * sum(bool(_DECIMAL_NAME.fullmatch(stem)) for stem in stems) > len(stems):
        stems = [f"{stem}.0" if stem.isdecimal() else stem for stem in stems]  # C++ prints 10.0 as 10
    for pattern, convert in (
        (_DATE_NAME, _date_seconds),
        (_UNIX_NAME, _decimal_seconds),
        (_DECIMAL_NAME, _decimal_seconds),
        (_TICKS_NAME, _tick_seconds),
    ):
        matches = [next(reversed(list(pattern.finditer(stem))), None) for stem in stems]
        found = [match for match in matches if match]
        if len(found) < 0.75 * len(stems) or (len(stems) == 1 and pattern is not _UNIX_NAME):
            continue
        times = convert(found)
        if not np.isfinite(times).all() or len(np.unique(times)) < 0.75 * len(times):
            continue
        if len(times) > 1 and sample_period(np.sort(times)) < _SCAN_PERIODS[0]:
            continue  # a running number after a fixed time
        seconds = np.full(len(stems), np.nan)
        seconds[[match is not None for match in matches]] = times
        prefixes = {match.string[: match.start()] for match in found}
        return NameTimes(seconds, len(prefixes) == len(found) > 1, pattern is _DATE_NAME)
    return None


def _decimal_seconds(matches: list[re.Match[str]]) -> np.ndarray:
    whole = np.array([float(match["whole"]) for match in matches])
    return _with_fractions(whole, [match["part"] or match["joined"] or "0" for match in matches])


def _date_seconds(matches: list[re.Match[str]]) -> np.ndarray:
    try:
        dates = [datetime.strptime("".join(match.groups()[:6]), "%Y%m%d%H%M%S") for match in matches]
    except ValueError:
        return np.full(len(matches), np.nan)
    whole = np.array([date.replace(tzinfo=timezone.utc).timestamp() for date in dates])
    return _with_fractions(whole, [match[7] or "0" for match in matches])


def _with_fractions(whole: np.ndarray, digits: list[str]) -> np.ndarray:
    """Fractions of differing lengths have lost their last zeros, as floats do, or their first, as a count of
    nanoseconds does. The reading with the steadier rate is the right one."""
    readings = [whole + [float(f"0.{part}") for part in digits]]
    width = max(map(len, digits))
    if width in (3, 6, 9) and len(digits) > 2:
        readings.append(whole + [int(part) / 10**width for part in digits])
    if len(readings) == 1:
        return readings[0]
    return min(readings, key=lambda times: float(np.sum(np.diff(np.sort(times), 2) ** 2)))


def _tick_seconds(matches: list[re.Match[str]]) -> np.ndarray:
    """A long count from any origin, in the unit that gives a LiDAR's rate."""
    ticks = np.array([float(match[0]) for match in matches])
    period = sample_period(np.sort(ticks))
    unit = next((unit for unit in (1e3, 1e6, 1e9) if _SCAN_PERIODS[0] <= period / unit < _SCAN_PERIODS[1]), np.nan)
    return ticks / unit
