"""From the east-north-up frame of the fixes into a projected CRS."""

import warnings
from typing import Any

import numpy as np

from ringodom.errors import OptionError, first_line, require, warn
from ringodom.navigation.gnss import Gnss

_AREA_MARGIN = 3.5  # degrees; countries use one UTM zone well beyond its six
_MAX_SCALE_ERROR = 0.01
_MAX_DATUM_ERROR = 1.0  # metres, which is what WGS 84 itself is good to


def projected_crs(gnss: Gnss, name: str | None = None) -> Any:
    """The named CRS, or the UTM zone of the first fix. Warns where the CRS does not suit the place."""
    pyproj = require("pyproj", "mapping")
    latitude, longitude = gnss.geodetic[0, :2]
    try:
        crs = pyproj.CRS(name or (32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6))
    except pyproj.exceptions.CRSError as error:
        raise OptionError(f"unknown CRS {name!r}: {first_line(error)}") from error
    if not crs.is_projected:
        raise OptionError(f"{name} is not a projected CRS")
    if name is not None:
        _check_place(gnss, crs, f"the CRS {name} ({crs.name})")
        _check_datums(gnss, crs, f"the CRS {name} ({crs.name})")
    return crs


def project(local: np.ndarray, gnss: Gnss, crs: Any) -> np.ndarray:
    """East-north-up points in the CRS, in double precision.

    Heights are in the unit of its vertical axis, or of its horizontal ones if it has none. They are those of the fixes,
    unless it has a vertical datum whose geoid model PROJ has installed.
    """
    pyproj = require("pyproj", "mapping")
    origin, axes = gnss.tangent_frame
    to_geodetic = pyproj.Transformer.from_crs(4978, 4979, always_xy=True)
    longitude, latitude, height = to_geodetic.transform(*(local @ axes.T + origin).T)
    x, y = _transformer(gnss, crs.to_2d()).transform(longitude, latitude)
    geoid = _transformer(gnss, crs) if crs.is_compound else None
    if geoid is not None and not _is_ballpark(geoid):
        return np.column_stack([x, y, geoid.transform(longitude, latitude, height)[2]])
    return np.column_stack([x, y, height / crs.axis_info[-1].unit_conversion_factor])


def _transformer(gnss: Gnss, crs: Any) -> Any:
    """The best one that is installed for the place of the first fix, so that all points get the same."""
    pyproj = require("pyproj", "mapping")
    latitude, longitude = gnss.geodetic[0, :2]
    longitude = (longitude + 180) % 360 - 180
    place = pyproj.aoi.AreaOfInterest(longitude, latitude, longitude, latitude)
    source = 4979 if crs.is_compound else 4326
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Best transformation is not available")  # `_check_datums` says what it means
        group = pyproj.transformer.TransformerGroup(source, crs, always_xy=True, area_of_interest=place)
    return group.transformers[0] if group.transformers else pyproj.Transformer.from_crs(source, crs, always_xy=True)


def _is_ballpark(transformer: Any) -> bool:
    """PROJ's word for taking two datums as the same, for lack of anything better."""
    return "ballpark" in transformer.description.lower()


def _check_place(gnss: Gnss, crs: Any, title: str) -> None:
    latitude, longitude = gnss.geodetic[0, :2]
    place = f"the fixes at latitude {latitude:.3f} and longitude {longitude:.3f}"
    corners = project(np.array([[0.0, 0, 0], [100, 0, 0], [0, 100, 0]]), gnss, crs)[:, :2]
    if not np.isfinite(corners).all():
        raise OptionError(f"{title} cannot hold {place}")
    scales = np.linalg.norm(corners[1:] - corners[0], axis=1) * crs.axis_info[0].unit_conversion_factor / 100
    scale = scales[np.abs(scales - 1).argmax()]
    area = crs.area_of_use or crs.to_2d().area_of_use
    if area is not None and not _is_near(area, latitude, longitude):
        warn(f"{title} is meant for another region than {place}; 100 m become {100 * scale:.1f} m in it")
    elif abs(scale - 1) > _MAX_SCALE_ERROR:
        warn(f"{title} distorts lengths at {place}: 100 m become {100 * scale:.1f} m")


def _is_near(area: Any, latitude: float, longitude: float) -> bool:
    width = (area.east - area.west) % 360 or 360  # an area may cross the antimeridian
    within_longitudes = (longitude - area.west + _AREA_MARGIN) % 360 <= width + 2 * _AREA_MARGIN
    return within_longitudes and area.south - 1 <= latitude <= area.north + 1


def _check_datums(gnss: Gnss, crs: Any, title: str) -> None:
    horizontal = _transformer(gnss, crs.to_2d())
    if _is_ballpark(horizontal):
        warn(f"{title}: no datum shift from WGS 84 is known here, so positions are approximate and may be 100 m off")
    elif horizontal.accuracy > _MAX_DATUM_ERROR:
        warn(f"{title}: the datum shift from WGS 84 is approximate, good to about {horizontal.accuracy:g} m")
    if crs.is_compound and _is_ballpark(_transformer(gnss, crs)):
        warn(
            f"{title}: PROJ has no geoid model for its vertical datum, so heights are approximate: they stay those of "
            "the fixes, which may be tens of metres off. `pyproj sync` installs the models"
        )
