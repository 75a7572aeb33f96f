"""Draw the README's picture from a recording: a range image, its ground, and the path on the map.

python scripts/picture.py RECORDING docs/overview.png --credit "KITTI raw drive 0005 (Geiger et al., CC BY-NC-SA)"
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ringodom import GroundSegmenter, open_recording
from ringodom.config import Config
from ringodom.evaluation.plots import save_figure
from ringodom.pipelines.mapping import run_map
from ringodom.scan.encoder import DEPTH, HIT, encode

_COLUMNS = 1024


def draw(source: Path, out: Path, credit: str) -> None:
    recording = open_recording(source)
    scan = next(iter(recording))
    segmenter = GroundSegmenter()
    mask = segmenter.segment(scan)
    assert segmenter.sensor is not None
    image = encode(scan, segmenter.sensor, _COLUMNS)
    with TemporaryDirectory() as folder:
        _, solution, cloud = run_map(recording, None, Path(folder), Config())

    figure = Figure(figsize=(10, 6), layout="constrained")
    depth_axes, ground_axes, map_axes = figure.subplots(3, 1, height_ratios=(1, 1, 4.6))
    panels = (
        (depth_axes, image.channels[DEPTH], "viridis_r", "A scan's range image"),
        (ground_axes, image.cell_means(mask.astype(np.float32)), ListedColormap(["0.45", "#7fc97f"]), "Its ground"),
    )
    for axes, values, colours, title in panels:
        ahead_in_the_middle = np.roll(np.ma.masked_where(image.channels[HIT] == 0, values), _COLUMNS // 2, axis=1)
        axes.imshow(ahead_in_the_middle[:, ::-1], cmap=colours, aspect="auto", interpolation="nearest")
        axes.set_title(title, loc="left", fontsize=10)

    path = solution.poses[:, :2, 3]
    obstacles = cloud.points[~cloud.ground]
    obstacles = obstacles[np.argsort(obstacles[:, 2])]
    map_axes.scatter(*cloud.points[cloud.ground, :2].T, s=0.3, c="#b8e0b8", linewidths=0)
    map_axes.scatter(*obstacles[:, :2].T, s=0.3, c=obstacles[:, 2], cmap="bone_r", vmin=-5, vmax=3, linewidths=0)
    map_axes.plot(*path.T, color="tab:red", linewidth=2)
    centre = (path.min(axis=0) + path.max(axis=0)) / 2
    half_width = np.ptp(path[:, 0]) / 2 + 30
    map_axes.set(xlim=centre[0] + np.array([-1, 1]) * half_width, ylim=centre[1] + np.array([-0.4, 0.4]) * half_width)
    map_axes.set_aspect("equal")
    map_axes.set_title("The path and the map", loc="left", fontsize=10)
    map_axes.set_title(credit, loc="right", fontsize=8)
    for axes in (depth_axes, ground_axes, map_axes):
        axes.set_axis_off()
    save_figure(out, figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--credit", required=True)
    draw(**vars(parser.parse_args()))
