"""Robust kernels: weights that keep outliers from pulling a fit. The choices and defaults follow Babin (2019)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ringodom.errors import OptionError

_TINY = 1e-6


def _trimmed(e: np.ndarray, share: float) -> np.ndarray:
    last = min(max(round(share * len(e)), 1), len(e)) - 1
    return (e <= np.partition(e, last)[last]).astype(float)


def _variable_trimmed(e: np.ndarray, power: float) -> np.ndarray:
    """Keep the share f in [0.4, 1] that minimises RMS(closest f) / f^power."""
    ordered = np.sort(e)
    count = np.arange(1, len(e) + 1)
    cost = np.sqrt(np.cumsum(ordered**2) / count) / (count / len(e)) ** power
    least = int(0.4 * len(e))
    return (e <= ordered[least + cost[least:].argmin()]).astype(float)


class Kernel(NamedTuple):
    weight: Callable[[np.ndarray, float], np.ndarray]  # of the scaled error e, under the parameter k
    k: float  # the best in Babin's comparison
    scale: str  # that this k goes with


KERNELS = {
    "l2": Kernel(lambda e, k: np.ones_like(e), 1.0, "fixed"),
    "l1": Kernel(lambda e, k: 1 / np.maximum(e, 1e-3), 1.0, "fixed"),
    "huber": Kernel(lambda e, k: np.minimum(1, k / np.maximum(e, _TINY)), 0.33, "mad"),
    "cauchy": Kernel(lambda e, k: 1 / (1 + (e / k) ** 2), 0.8, "mad"),
    "switchable": Kernel(lambda e, k: np.minimum(1, 4 * k**2 / (k + e**2) ** 2), 1.0, "mad"),
    "geman-mcclure": Kernel(lambda e, k: k**2 / (k + e**2) ** 2, 4.52, "mad"),
    "welsch": Kernel(lambda e, k: np.exp(-((e / k) ** 2)), 1.59, "mad"),
    "tukey": Kernel(lambda e, k: np.maximum(1 - (e / k) ** 2, 0) ** 2, 3.18, "mad"),
    "student": Kernel(lambda e, k: (k + 3) * (1 + e**2 / k) ** (-(k + 3) / 2) / (k + e**2), 0.16, "fixed"),
    "max-distance": Kernel(lambda e, k: (e <= k).astype(float), 0.4, "fixed"),
    "trimmed": Kernel(_trimmed, 0.68, "fixed"),
    "variable-trimmed": Kernel(_variable_trimmed, 1.91, "fixed"),
}
SCALES = ("fixed", "mad", "bergstrom")
_OTHER_SCALE_DEFAULTS = {("cauchy", "fixed"): 0.2, ("cauchy", "bergstrom"): 4.304}


@dataclass(frozen=True)
class Robust:
    """A kernel, its parameter and the scale that errors are divided by. Left out, they take Babin's values.

    `fixed` divides by one metre, so `k` is in metres. `mad` is √median|d² − median d²|, anew at each iteration.
    `bergstrom` starts at 1.9 times the median and sinks towards 1 cm. Neither falls below `floor`.
    """

    kernel: str = "cauchy"
    k: float | None = None
    scale: str | None = None
    floor: float = 0.01

    def __post_init__(self) -> None:
        if self.kernel not in KERNELS:
            raise OptionError(f"unknown robust kernel {self.kernel!r}: choose from {', '.join(KERNELS)}")
        if self.scale not in (None, *SCALES):
            raise OptionError(f"unknown robust scale {self.scale!r}: choose from {', '.join(SCALES)}")
        if self.k is not None and not self.k > 0:
            raise OptionError(f"the robust kernel's parameter must be positive, not {self.k}")

    @classmethod
    def parse(cls, text: str) -> "Robust":
        """From `KERNEL[:SCALE][:K]`, such as `cauchy`, `tukey:3` or `cauchy:fixed:0.2`."""
        kernel, *rest = text.split(":")
        scale = rest.pop(0) if rest and rest[0].isalpha() else None
        try:
            (k,) = map(float, rest) if rest else (None,)
        except ValueError as error:
            raise OptionError(f"{text!r} is not of the form KERNEL[:SCALE][:K]") from error
        return cls(kernel, k, scale)

    def weigh(self, errors: np.ndarray, last_scale: float | None = None) -> tuple[np.ndarray, float]:
        """The weights of non-negative errors, and the scale to pass in at the next iteration."""
        kernel = KERNELS[self.kernel]
        rule = self.scale or kernel.scale
        k = self.k or _OTHER_SCALE_DEFAULTS.get((self.kernel, rule), kernel.k)
        if rule == "fixed":
            return kernel.weight(errors, k), 1.0
        sample = errors[:: len(errors) // 1000 + 1]
        if rule == "mad":
            scale = np.sqrt(_median(np.abs(sample**2 - _median(sample) ** 2)))
        else:
            scale = 1.9 * _median(sample) if last_scale is None else 0.01 + 0.85 * (last_scale - 0.01)
        scale = max(float(scale), self.floor)
        return kernel.weight(errors / scale, k), scale


def _median(values: np.ndarray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
