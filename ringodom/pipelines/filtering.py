"""Thinning one cloud file into another."""

import glob
from pathlib import Path

import numpy as np

from ringodom.errors import InputError, OptionError, warn
from ringodom.evaluation.map_plots import clouds_figure
from ringodom.evaluation.plots import save_figure
from ringodom.io.clouds import READERS, check_cloud_format, write_cloud
from ringodom.mapping.filters import make_filter, parameter_for
from ringodom.mapping.spdf import Spdf

from .common import make_room


def filter_file(
    source: Path, out: Path, method: str, parameter: float | None, compression: float
) -> tuple[int, int, float]:
    """Returns the points before and after, and the parameter that was used."""
    check_cloud_format(out.suffix.lower()[1:])
    if not source.is_file() or source.suffix.lower() not in READERS:
        raise InputError(f"{source}: is not a cloud file ({', '.join(READERS)})")
    if out.exists() and out.samefile(source):
        raise OptionError(f"{out}: is the input; choose another name")
    cloud = READERS[source.suffix.lower()](source)
    points = cloud.positions(str(source))
    if not len(valid := np.flatnonzero(np.isfinite(points).all(axis=1) & points.any(axis=1))):
        raise InputError(f"{source}: holds no valid points")
    parameter = parameter_for(method, points[valid], compression) if parameter is None else parameter
    kept = valid[(thinner := make_filter(method, parameter)).select(points[valid])]
    if not len(kept):
        raise OptionError(f"{source}: {method} at {parameter:g} keeps none of its points")
    fields = {name.lower(): _storable(values[kept]) for name, values in cloud.fields.items()}
    shown = {"removed": points[valid], "kept": points[kept]}
    if isinstance(thinner, Spdf):
        fields["label"] = thinner.labels
        shown = {name: points[kept[thinner.labels == k]] for k, name in enumerate(("surface", "curve", "junction"))}
    if cloud.crs is not None and not out.suffix.lower().startswith(".la"):
        warn(f"{out}: cannot hold the CRS of {source}; the coordinates are kept in double precision")
    make_room(out.parent, glob.escape(out.name))
    write_cloud(out, fields, cloud.crs)
    save_figure(out.with_name(f"{out.name}.png"), clouds_figure(shown))
    return len(valid), len(kept), parameter


def _storable(values: np.ndarray) -> np.ndarray:
    """PLY has no bools and no 64-bit integers."""
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    return values.astype(float if values.dtype.itemsize == 8 else values.dtype.newbyteorder("="))
