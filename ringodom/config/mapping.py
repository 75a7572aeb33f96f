"""The settings of mapping."""

from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from .section import Section


class MapConfig(Section):
    voxel_size_m: float | None = Field(
        default=None,
        ge=0.001,
        le=100,
        description="The map keeps one point a voxel. null: 0.2 outdoors and 0.05 indoors.",
    )
    min_range_m: float = Field(default=0.0, ge=0, description="Points nearer to the sensor are left out of the map.")
    max_range_m: float = Field(
        default=80.0, ge=1, description="Points farther from the sensor are left out of the map."
    )
    keyframe_distance_m: float = Field(
        default=3.0, gt=0, description="Travel between the pose graph's nodes. It is multiplied by the scene's scale."
    )
    loops: bool = Field(default=True, description="Register keyframes with each other, and close loops.")
    keep_moving: bool = Field(default=False, description="Keep the points whose place other scans saw through.")
    moving_masks: bool = Field(default=False, description="Write which points of each scan moved.")
    normalise: bool = Field(default=True, description="Even out intensity over beams, ranges and angles of incidence.")
    format: Literal["ply", "pcd", "las", "laz"] = Field(default="ply", description="The map's file format.")
    crs: str | None = Field(default=None, description="For LAS with GNSS, such as EPSG:25832. null: the UTM zone.")

    @field_validator("crs", mode="before")
    @classmethod
    def _epsg_code(cls, value: Any) -> Any:
        return f"EPSG:{value}" if type(value) is int else value

    @model_validator(mode="after")
    def _check_ranges(self) -> "MapConfig":
        if self.min_range_m >= self.max_range_m:
            raise ValueError("min_range_m must be below max_range_m")
        return self
