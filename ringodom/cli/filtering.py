"""ringodom filter"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ringodom.errors import OptionError


def filter_cloud(
    source: Annotated[Path, Argument(metavar="INPUT", help="One cloud file.")],
    out: Annotated[Path, Option(metavar="FILE", help="A .ply, .pcd, .las or .laz file.")],
    method: Annotated[
        str, Option(metavar="NAME", help="voxel, max-density, min-distance, random-informed or spdf.")
    ] = "voxel",
    parameter: Annotated[
        float | None, Option(metavar="X", help="Metres; points a m³ for max-density; a share for random-informed.")
    ] = None,
    compression: Annotated[
        float | None, Option(metavar="PERCENT", help="Or find the parameter that removes this much.")
    ] = None,
) -> None:
    """Thin a cloud. Its fields are kept, and spdf adds a label: 0 surface, 1 curve, 2 junction.

    \b
    ringodom filter map.ply --out small.ply --method spdf --compression 90
    """
    from ringodom.pipelines.filtering import filter_file

    if (parameter is None) == (compression is None):
        raise OptionError("give either --parameter or --compression")
    before, after, used = filter_file(source, out, method, parameter, (compression or 0) / 100)
    print(f"{before:,} points to {after:,} ({1 - after / before:.1%} removed) at {used:.4g}; see {out}.png")
