"""Pictures of maps and clouds. Points are binned into pixels, so millions draw as fast as thousands."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

_PIXELS = 1000
_BLUE = (0.05, 0.15, 0.55)
_DARK_GREY = (0.25, 0.25, 0.25)
_RED = (0.9, 0.05, 0.05)


def map_figure(
    points: np.ndarray, intensity: np.ndarray, ground: np.ndarray, poses: np.ndarray | None, title: str
) -> Figure:
    """From above: the ground by its intensity, and the rest by how densely it is stacked, so that walls are lines."""
    figure = Figure(figsize=(13, 10), layout="constrained")
    axes = figure.subplots()
    pixels, extent, shape = _pixels(points[:, :2])
    floor, shine, stacked = (
        np.bincount(pixels, weights, shape[0] * shape[1]).reshape(shape)
        for weights in (ground, ground * intensity, ~ground)
    )
    shine = np.asarray(shine / np.maximum(floor, 1))
    low, high = np.quantile(shine[floor > 0], [0.02, 0.99]) if floor.any() else (0, 1)
    grey = np.where(floor > 0, 0.45 + 0.5 * np.clip((shine - low) / (high - low + 1e-9), 0, 1), 1)
    cover = _cover(stacked)
    image = (255 * (grey[..., None] * (1 - cover) + cover * _BLUE)).astype(np.uint8)
    axes.imshow(image, extent=extent, origin="lower", interpolation="nearest")
    keys: list[Artist] = [
        Patch(color="0.7", label="ground, the lighter the higher its intensity"),
        Patch(color=_BLUE, label="all else, the darker the more is stacked"),
    ]
    if poses is not None:
        keys += axes.plot(poses[:, 0, 3], poses[:, 1, 3], color="tab:red", linewidth=1, label="path")
        keys += axes.plot(poses[0, 0, 3], poses[0, 1, 3], "o", color="tab:red", label="start")
    _add_legend(axes, keys)
    axes.set(xlabel="x (m)", ylabel="y (m)", title=title)
    return figure


def removed_figure(points: np.ndarray, ground: np.ndarray, removed: np.ndarray, title: str) -> Figure:
    """From above: the map in grey, and over it what was removed, the redder the more of it is stacked."""
    figure = Figure(figsize=(13, 10), layout="constrained")
    axes = figure.subplots()
    pixels, extent, shape = _pixels(np.concatenate([points[:, :2], removed[:, :2]]))
    kept = pixels[: len(points)]
    image = np.ones((shape[0] * shape[1], 3))
    image[kept[ground]] = 0.9
    for layer, colour in ((kept[~ground], _DARK_GREY), (pixels[len(points) :], _RED)):
        cover = _cover(np.bincount(layer, minlength=len(image)))
        image = image * (1 - cover) + cover * colour
    axes.imshow(
        (255 * image).astype(np.uint8).reshape(*shape, 3), extent=extent, origin="lower", interpolation="nearest"
    )
    colours = {"ground": (0.9, 0.9, 0.9), "all else that was kept": _DARK_GREY, "removed": _RED}
    _add_legend(axes, [Patch(color=colour, label=label) for label, colour in colours.items()])
    axes.set(xlabel="x (m)", ylabel="y (m)", title=title)
    return figure


def profile_figure(points: np.ndarray, poses: np.ndarray, width: float) -> Figure:
    """A cut along the path: the points within `width` of it, by distance travelled and height."""
    from scipy.spatial import cKDTree

    from .drift import distances_along

    travelled = distances_along(poses)
    along = np.arange(0, travelled[-1] + width / 20, width / 20)
    path = np.column_stack([np.interp(along, travelled, poses[:, axis, 3]) for axis in range(2)])
    sample = points[:: len(points) // 300_000 + 1]
    distances, nearest = cKDTree(path).query(sample[:, :2], distance_upper_bound=width)
    figure = Figure(figsize=(13, 4.5), layout="constrained")
    axes = figure.subplots()
    near = np.isfinite(distances)
    axes.plot(along[nearest[near]], sample[near, 2], ",", color="tab:blue", alpha=0.6)
    axes.plot(travelled, poses[:, 2, 3], color="tab:red", linewidth=1)
    axes.set(
        xlabel="distance travelled (m)", ylabel="z (m)", title=f"Profile: points within {width:.2g} m of the path (red)"
    )
    return figure


def clouds_figure(clouds: dict[str, np.ndarray]) -> Figure:
    """Several clouds over each other, from above and from the side."""
    figure = Figure(figsize=(12, 10), layout="constrained")
    size = float(np.clip(300 / np.sqrt(sum(map(len, clouds.values())) + 1), 1, 5))
    for axes, other in zip(figure.subplots(2, height_ratios=(3, 1)), (1, 2), strict=True):
        for name, points in clouds.items():
            sample = points[:: len(points) // 150_000 + 1]
            axes.plot(sample[:, 0], sample[:, other], ".", markersize=size, markeredgewidth=0, label=name)
        axes.set(xlabel="x (m)", ylabel=f"{'xyz'[other]} (m)")
        axes.set_aspect("equal", adjustable="datalim")
    figure.axes[0].legend(markerscale=12 / size, loc="upper right")
    return figure


def _add_legend(axes: Axes, keys: list[Artist]) -> None:
    """Below the axes, so that it hides nothing of the map."""
    axes.figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)


def _cover(stacked: np.ndarray) -> np.ndarray:
    """Each pixel's opacity from its count of points, with an axis for the colours."""
    return np.clip(stacked / (np.quantile(stacked[stacked > 0], 0.95) if stacked.any() else 1), 0, 1)[..., None] ** 0.7


def _pixels(xy: np.ndarray) -> tuple[np.ndarray, tuple[float, float, float, float], tuple[int, int]]:
    low, high = xy.min(axis=0), xy.max(axis=0)
    size = max((high - low).max() / _PIXELS, 0.04)
    columns, rows = ((high - low) / size).astype(int) + 1
    x, y = ((xy - low) / size).astype(int).T
    return y * columns + x, (low[0], low[0] + columns * size, low[1], low[1] + rows * size), (rows, columns)
