"""Pictures of ground segmentation."""

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ringodom.scan.encoder import encode
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .ground import RANGES, GroundScores

_KINDS = {
    "not ground": "#707a85",
    "ground": "#7fc97f",
    "ground that was missed": "#1f4fd8",
    "taken for ground": "#e4251b",
}
_COLOURS = np.array([to_rgb(colour) for colour in _KINDS.values()])


def ground_figure(scan: Scan, sensor: Sensor, mask: np.ndarray, labels: np.ndarray | None = None) -> Figure:
    """The scan from above, and as a matrix with straight ahead in the middle. Labels mark the errors."""
    kind = mask.astype(int)
    if labels is not None:
        kind[(labels == 1) & ~mask], kind[(labels == 0) & mask] = 2, 3
    matrix = encode(scan, sensor, 720)
    order = np.flatnonzero(matrix.cells >= 0)
    order = order[np.argsort(np.array([1, 0, 2, 3])[kind[order]], kind="stable")]  # errors on top
    figure = Figure(figsize=(11, 11), layout="constrained")
    top, unrolled = figure.subplots(2, height_ratios=(3.3, 1))
    top.scatter(*scan.points[order, :2].T, s=np.where(kind[order] > 1, 2.5, 1.0), c=_COLOURS[kind[order]], linewidths=0)
    reach = float(np.clip(np.quantile(matrix.polar.depth[order], 0.95), 5, 45)) if len(order) else 10
    top.set(xlim=(-1.4 * reach, 1.4 * reach), ylim=(-reach, reach), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    top.set_title("/".join(scan.name.split("/")[-3:]))
    shown = list(_KINDS.items())[: 2 if labels is None else 4]
    top.legend(handles=[Patch(color=colour, label=name) for name, colour in shown], loc="upper right")
    image = np.ones((sensor.beams * matrix.columns, 3))
    shade = np.where(kind[order] == 0, np.clip(0.4 + matrix.polar.depth[order] / reach, 0, 1.6), 1)
    image[matrix.cells[order]] = _COLOURS[kind[order]] * shade[:, None]
    image = np.roll(image.reshape(sensor.beams, -1, 3), matrix.columns // 2, axis=1)[:, ::-1]
    unrolled.imshow(image, aspect="auto", interpolation="nearest", extent=(180, -180, sensor.beams, 0))
    unrolled.set(xlabel="azimuth (°)", ylabel="ring")
    return figure


def precision_recall_figure(scores: GroundScores) -> Figure:
    figure = Figure(figsize=(6, 5), layout="constrained")
    axes, summary = figure.subplots(), scores.summary()
    for ranges, style in zip(RANGES, ("-", "--"), strict=True):
        axes.plot(*scores.curve(ranges), style, label=ranges.replace("_", " "))
    low = max(1 - 8 * (1.005 - (summary[RANGES[1]]["best_f"] or 0)), 0)
    axes.set(xlim=(low, 1.002), ylim=(low, 1.002), xlabel="recall", ylabel="precision", title="Ground, for each point")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
