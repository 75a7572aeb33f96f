"""Thinning one cloud file into another."""

import glob
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, OptionError
from ringodom.evaluation.map_plots import clouds_figure
from ringodom.evaluation.plots import save_figure
from ringodom.io.clouds import READERS, check_cloud_format
from ringodom.io.subsets import write_subset
from ringodom.mapping.filters import make_filter, parameter_for
from ringodom.mapping.spdf import Spdf

from .common import make_room


def filter_file(
    source: str | Path, out: str | Path, method: str, parameter: float | None, compression: float
) -> tuple[int, int, float]:
    """Returns the points before and after, and the parameter that was used."""
    source = Path(source)
    out = Path(out)
    check_cloud_format(out.suffix.lower()[1:])
    if not source.is_file() or source.suffix.lower() not in READERS:
        raise InputError(f"{source}: is not a cloud file ({', '.join(READERS)})")
    if out.exists() and out.samefile(source):
        raise OptionError(f"{out}: is the input; choose another name")
    cloud = READERS[source.suffix.lower()](source)
    points = cloud.positions(str(source))
    valid = np.flatnonzero(np.isfinite(points).all(axis=1) & points.any(axis=1))
    if not len(valid):
        raise InputError(f"{source}: holds no valid points")

    if parameter is None:
        parameter = parameter_for(method, points[valid], compression)
    thinner = make_filter(method, parameter)
    kept = valid[thinner.select(points[valid])]
    if not len(kept):
        raise OptionError(f"{source}: {method} at {parameter:g} keeps none of its points")

    added = {}
    shown = {"removed": points[valid], "kept": points[kept]}
    if isinstance(thinner, Spdf):
        name = "label"
        while name in map(str.lower, cloud.fields):
            name = f"spdf_{name}"
        added[name] = thinner.labels.astype(np.uint8)
        shown = {kind: points[kept[thinner.labels == k]] for k, kind in enumerate(("surface", "curve", "junction"))}
    make_room(out.parent, glob.escape(out.name))
    write_subset(out, source, cloud, kept, added)
    save_figure(out.with_name(f"{out.name}.png"), clouds_figure(shown))
    return len(valid), len(kept), parameter
