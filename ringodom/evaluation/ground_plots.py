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
_MISSED = 2  # places in _KINDS
_INVENTED = 3
_DRAWING_ORDER = np.array([1, 0, 2, 3])  # the ground first, and the errors on top
_COLOURS = np.array([to_rgb(colour) for colour in _KINDS.values()])


def ground_figure(
    scan: Scan,
    sensor: Sensor,
    mask: np.ndarray,
    labels: np.ndarray | None = None,
    T_level_sensor: np.ndarray | None = None,
) -> Figure:
    """A scan in its sensor's frame, from above and as a range image with straight ahead in the middle.

    Labels mark the errors.
    """
    kind = mask.astype(int)
    if labels is not None:
        kind[(labels == 1) & ~mask] = _MISSED
        kind[(labels == 0) & mask] = _INVENTED
    matrix = encode(scan, sensor, 720)
    drawn = np.flatnonzero(matrix.cells >= 0)
    drawn = drawn[np.argsort(_DRAWING_ORDER[kind[drawn]], kind="stable")]
    kind = kind[drawn]
    xy = (scan if T_level_sensor is None else scan.transformed(T_level_sensor)).points[drawn, :2]
    distances = np.linalg.norm(xy, axis=1)
    reach = float(np.clip(np.quantile(distances, 0.95), 5, 45)) if len(drawn) else 10

    figure = Figure(figsize=(11, 11), layout="constrained")
    top, unrolled = figure.subplots(2, height_ratios=(3.3, 1))
    top.scatter(*xy.T, s=np.where(kind >= _MISSED, 2.5, 1.0), c=_COLOURS[kind], linewidths=0)
    top.set(xlim=(-1.4 * reach, 1.4 * reach), ylim=(-reach, reach), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    top.set_title("/".join(scan.name.split("/")[-3:]))
    shown = list(_KINDS.items())[: 2 if labels is None else 4]
    top.legend(handles=[Patch(color=colour, label=name) for name, colour in shown], loc="upper right")

    image = np.ones((sensor.beams * matrix.columns, 3))
    shade = np.where(kind == 0, np.clip(0.4 + distances / reach, 0, 1.6), 1)
    image[matrix.cells[drawn]] = _COLOURS[kind] * shade[:, None]
    image = np.roll(image.reshape(sensor.beams, -1, 3), matrix.columns // 2, axis=1)[:, ::-1]
    unrolled.imshow(image, aspect="auto", interpolation="nearest", extent=(180, -180, sensor.beams, 0))
    unrolled.set(xlabel="azimuth (°)", ylabel="ring" if sensor.has_rings else "row")
    return figure


def precision_recall_figure(scores: GroundScores) -> Figure:
    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = figure.subplots()
    summary = scores.summary()
    for ranges, style in zip(RANGES, ("-", "--"), strict=True):
        axes.plot(*scores.curve(ranges), style, label=ranges.replace("_", " "))
    low = max(1 - 8 * (1.005 - (summary[RANGES[1]]["best_f"] or 0)), 0)
    axes.set(xlim=(low, 1.002), ylim=(low, 1.002), xlabel="recall", ylabel="precision", title="Ground, for each point")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
