"""The picture of a self-calibration: residuals before and after, and the offsets that were found."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_COLOURS = {"before": "tab:orange", "after": "tab:blue"}
_PANELS = (("elevation (°)", 180 / np.pi), ("range (cm)", 100), ("azimuth (°)", 180 / np.pi), ("height (cm)", 100))


def beams_figure(
    residuals: dict[str, np.ndarray],
    beams: np.ndarray,
    changes: np.ndarray,
    sigmas: np.ndarray,
    is_estimated: np.ndarray,
    title: str,
) -> Figure:
    """`residuals` has the same points' distances from their planes "before" and "after". The rest is (4, beams)."""
    figure = Figure(figsize=(14, 9), layout="constrained")
    figure.suptitle(title)
    grid = figure.add_gridspec(len(_PANELS), 2)
    by_beam = figure.add_subplot(grid[:2, 0])
    histogram = figure.add_subplot(grid[2:, 0])
    reach = 100 * np.quantile(np.abs(residuals["before"]), 0.97)
    for name, distances in residuals.items():
        centimetres = 100 * distances
        _draw_quartiles(by_beam, centimetres, beams, name)
        label = f"{name}: median size {np.median(np.abs(centimetres)):.2f} cm"
        histogram.hist(centimetres, 120, range=(-reach, reach), histtype="step", color=_COLOURS[name], label=label)
    by_beam.set(xlabel="beam, from the top", ylabel="cm", title="Distance from the surface: median and quartiles")
    by_beam.legend()
    histogram.set(xlabel="distance from the surface, towards the sensor (cm)", ylabel="points")
    histogram.legend()

    panels = [figure.add_subplot(grid[kind, 1]) for kind in range(len(_PANELS))]
    for kind, (axes, (label, unit)) in enumerate(zip(panels, _PANELS, strict=True)):
        estimated = np.flatnonzero(is_estimated[kind])
        alone = np.flatnonzero(~is_estimated[kind])
        axes.axhline(0, color="0.8", linewidth=1)
        axes.errorbar(estimated, unit * changes[kind, estimated], unit * sigmas[kind, estimated], fmt=".")
        axes.plot(alone, unit * changes[kind, alone], "x", color="0.5", markersize=4)
        axes.set(ylabel=label)
    panels[0].set(title="Offsets that were added, ± 1 sigma; × has no offset of its own")
    panels[-1].set(xlabel="beam, from the top")
    return figure


def _draw_quartiles(axes: Axes, values: np.ndarray, beams: np.ndarray, name: str) -> None:
    seen = np.flatnonzero(np.bincount(beams))
    low, median, high = np.transpose([np.quantile(values[beams == beam], [0.25, 0.5, 0.75]) for beam in seen])
    axes.fill_between(seen, low, high, color=_COLOURS[name], alpha=0.25, linewidth=0)
    axes.plot(seen, median, color=_COLOURS[name], label=name)
