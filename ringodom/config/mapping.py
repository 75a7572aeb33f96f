"""The settings of mapping."""

from dataclasses import dataclass
from typing import Any, Literal

from .section import Section, setting


def _epsg_code(value: Any) -> Any:
    return f"EPSG:{value}" if type(value) is int else value


@dataclass(frozen=True)
class MapConfig(Section):
    voxel_size_m: float | None = setting(
        None, "The map keeps one point a voxel. null: 0.2 outdoors and 0.05 indoors.", at_least=0.001, at_most=100
    )
    min_range_m: float = setting(0.0, "Points nearer to the sensor are left out of the map.", at_least=0)
    max_range_m: float = setting(80.0, "Points farther from the sensor are left out of the map.", at_least=1)
    keyframe_distance_m: float = setting(
        3.0, "Travel between the pose graph's nodes. It is multiplied by the scene's scale.", above=0
    )
    loops: bool = setting(True, "Register keyframes with each other, and close loops.")
    keep_moving: bool = setting(False, "Keep the points whose place other scans saw through.")
    moving_masks: bool = setting(False, "Write which points of each scan moved.")
    normalise: bool = setting(True, "Even out intensity over beams, ranges and angles of incidence.")
    format: Literal["ply", "pcd", "las", "laz"] = setting("ply", "The map's file format.")
    crs: str | None = setting(None, "For LAS with GNSS, such as EPSG:25832. null: the UTM zone.", prepare=_epsg_code)

    def _contradiction(self) -> str | None:
        return "min_range_m must be below max_range_m" if self.min_range_m >= self.max_range_m else None
