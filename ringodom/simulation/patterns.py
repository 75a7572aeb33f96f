"""Simulated sensors without rings, whose rays fall in new directions in every scan."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ringodom.scan.sensor import Sensor

from .scenario import PERIOD

_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Pattern:
    sensor: Sensor  # its name, its ranges and the limits of its view
    rays: int  # in one scan
    directions: Callable[[np.ndarray], np.ndarray]  # from the rays' running numbers to (N, 3) unit vectors

    def of_scan(self, index: int) -> np.ndarray:
        """The directions of one scan's rays in the sensor's frame, in the order of firing."""
        return self.directions(index * self.rays + np.arange(self.rays))


def _rosette(numbers: np.ndarray) -> np.ndarray:
    """Six lasers behind two prisms that turn against each other, which fills a cone of 70° about x."""
    firing, laser = np.divmod(numbers, 6)
    seconds = firing * PERIOD / 4000
    deflection = np.radians(17.1) * (np.exp(2j * np.pi * 121.6 * seconds) + np.exp(-2j * np.pi * 77.7 * seconds))
    deflection = deflection + 1j * np.radians(0.3) * (laser - 2.5)
    angle = np.abs(deflection)
    across = deflection * np.sinc(angle / np.pi)
    return np.column_stack([np.cos(angle), across.real, across.imag])


def _dome(numbers: np.ndarray) -> np.ndarray:
    """One turn a scan about z, with rays spread evenly from 10° below the horizon to the zenith."""
    azimuth = np.pi - 2 * np.pi * numbers / 40_000
    lowest = np.sin(np.radians(-10))
    z = lowest + (1 - lowest) * (numbers * _GOLDEN % 1)
    radius = np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])


def _ringless(name: str, top: float, bottom: float, max_range: float) -> Sensor:
    return Sensor(name, tuple(np.radians(np.linspace(top, bottom, 64)).tolist()), max_range=max_range, has_rings=False)


PATTERNS = {
    pattern.sensor.name: pattern
    for pattern in (
        Pattern(_ringless("solid-state-70", 35, -35, 150), 24_000, _rosette),
        Pattern(_ringless("dome", 89, -10, 70), 40_000, _dome),
    )
}
