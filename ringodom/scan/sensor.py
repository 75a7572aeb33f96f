"""What the package knows about a sensor."""

from dataclasses import asdict, astuple, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ringodom.errors import OptionError


@dataclass(frozen=True)
class Sweep:
    """How azimuth tells the time in scans that are not deskewed and whose points carry no times.

    Such a scan's timestamp is the middle of its sweep.
    """

    start_azimuth: float = np.pi
    clockwise: bool = True
    duration: float = 0.1

    def __post_init__(self) -> None:
        if (
            not isinstance(self.clockwise, bool)
            or not isinstance(self.duration, int | float)
            or not 0 < self.duration <= 1
        ):
            raise OptionError(
                f"a sweep needs clockwise true or false, and a duration of up to 1 s, not {self.duration}"
            )

    def offsets(self, turn: np.ndarray) -> np.ndarray:
        """Seconds from the middle of the sweep, for azimuths given as shares of a turn."""
        swept = (turn - self.start_azimuth / (2 * np.pi)) * (-1 if self.clockwise else 1) % 1
        return (swept - 0.5) * self.duration


@dataclass(frozen=True)
class BeamOffsets:
    """What is added to each beam's reported points to make them true, top beam first."""

    elevation: tuple[float, ...]  # radians, upwards
    range: tuple[float, ...]  # metres
    azimuth: tuple[float, ...]  # radians, anticlockwise
    height: tuple[float, ...]  # metres; for a beam that does not start where its driver takes it to

    @classmethod
    def from_array(cls, offsets: np.ndarray) -> "BeamOffsets":
        """From (4, beams) values in the order of the fields."""
        return cls(*map(tuple, np.asarray(offsets, float).tolist()))

    def to_array(self) -> np.ndarray:
        return np.array(astuple(self))


@dataclass(frozen=True)
class Sensor:
    """A sensor's beams, top first. Angles are in radians, lengths in metres.

    Where the points lie on no rings, `elevations` are the centres of the range image's rows.
    """

    name: str
    elevations: tuple[float, ...]
    beam_heights: tuple[float, ...] = ()  # where each beam crosses the spin axis; empty means at the origin
    elevation_correction: float = 0.0  # added to the elevation of every reported point
    min_range: float = 0.5
    max_range: float = 120.0
    firings: int = 1800  # in one turn
    sweep: Sweep | None = None
    has_rings: bool = True  # false for solid-state sensors, and for merged and downsampled clouds
    beam_offsets: BeamOffsets | None = None  # one unit's calibration; `elevations` stay those of the reported points

    def __post_init__(self) -> None:
        if len(self.elevations) < 2 or not all(upper > lower for upper, lower in pairwise(self.elevations)):
            raise OptionError(f"sensor {self.name}: needs two or more different beam elevations, top first")
        if max(map(abs, self.elevations)) >= np.pi / 2:
            raise OptionError(f"sensor {self.name}: beam elevations must lie between -90° and 90°")
        if self.beam_heights and len(self.beam_heights) != self.beams:
            raise OptionError(f"sensor {self.name}: {len(self.beam_heights)} beam heights for {self.beams} beams")
        if not 0 <= self.min_range < self.max_range:
            raise OptionError(f"sensor {self.name}: min_range must be at least 0 and below max_range")
        if not self.has_rings:
            object.__setattr__(self, "beam_offsets", None)  # its rows are not beams
        if self.beam_offsets:
            self._check_offsets(self.beam_offsets)

    def _check_offsets(self, offsets: BeamOffsets) -> None:
        for kind, values in vars(offsets).items():
            if len(values) != self.beams:
                raise OptionError(f"sensor {self.name}: {len(values)} {kind} offsets for {self.beams} beams")
            if not np.isfinite(values).all():
                raise OptionError(f"sensor {self.name}: its {kind} offsets must be finite")

    @property
    def beams(self) -> int:
        return len(self.elevations)

    @property
    def heights(self) -> np.ndarray:
        return np.array(self.beam_heights) if self.beam_heights else np.zeros(self.beams)

    @property
    def offsets(self) -> np.ndarray:
        """`beam_offsets` as a (4, beams) array; zeros if there are none."""
        return self.beam_offsets.to_array() if self.beam_offsets else np.zeros((4, self.beams))

    def subset(self, rows: np.ndarray) -> "Sensor":
        """The sensor that has only these beams."""
        return replace(
            self,
            name=f"{self.name}/{len(rows)}",
            elevations=tuple(self.elevations[row] for row in rows),
            beam_heights=tuple(self.heights[rows].tolist()),
            beam_offsets=self.beam_offsets and BeamOffsets.from_array(self.offsets[:, rows]),
        )

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(self) | {"elevations": list(self.elevations), "beam_heights": list(self.beam_heights)}
        # Stored models and cache keys of spinning sensors without offsets have neither key.
        if self.has_rings:
            del fields["has_rings"]
        if self.beam_offsets:
            fields["beam_offsets"] = {kind: list(values) for kind, values in vars(self.beam_offsets).items()}
        else:
            del fields["beam_offsets"]
        return fields

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Sensor":
        converted: dict[str, Any] = {name: tuple(fields[name]) for name in ("elevations", "beam_heights")}
        converted["sweep"] = fields["sweep"] and Sweep(**fields["sweep"])
        if offsets := fields.get("beam_offsets"):
            converted["beam_offsets"] = BeamOffsets(**{kind: tuple(values) for kind, values in offsets.items()})
        return cls(**fields | converted)
