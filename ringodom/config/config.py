"""The top level of the configuration."""

from dataclasses import replace

from pydantic import Field, model_validator

from ringodom.errors import OptionError
from ringodom.scan.sensor import Sensor

from .ground import GroundConfig
from .mapping import MapConfig
from .odometry import OdometryConfig
from .ros import RosConfig
from .section import Section


class Config(Section):
    sensor: str | None = Field(
        default=None, description="A profile's name or YAML file. null: recognised from the points."
    )
    min_range_m: float | None = Field(
        default=None,
        ge=0,
        description="Nearer points are dropped, such as those on the robot itself. null: the profile's.",
    )
    max_range_m: float | None = Field(
        default=None, gt=0, description="Farther points are dropped. null: the profile's."
    )
    threads: int | None = Field(
        default=None, ge=1, description="CPU threads. null: one for each core that the process may use."
    )
    provider: str = Field(default="cpu", description="ONNX Runtime's execution provider, such as cpu or cuda.")

    odometry: OdometryConfig = Field(
        default=OdometryConfig(), description="For `odometry`, and for the first pass of `map`."
    )
    ground: GroundConfig = Field(
        default=GroundConfig(), description="For `ground`. `map` uses its model and threshold too."
    )
    map: MapConfig = Field(default=MapConfig(), description="For `map`.")
    ros: RosConfig = Field(default=RosConfig(), description="For `ros`, which uses `odometry` and `ground` too.")

    @model_validator(mode="after")
    def _check_ranges(self) -> "Config":
        if self.min_range_m is not None and self.max_range_m is not None and self.min_range_m >= self.max_range_m:
            raise ValueError("min_range_m must be below max_range_m")
        return self

    def with_ranges(self, sensor: Sensor) -> Sensor:
        """The profile, with the ranges that are set here in place of its own."""
        if self.min_range_m is None and self.max_range_m is None:
            return sensor
        min_range = sensor.min_range if self.min_range_m is None else self.min_range_m
        max_range = sensor.max_range if self.max_range_m is None else self.max_range_m
        if min_range >= max_range:
            raise OptionError(f"min_range_m and max_range_m leave no range: from {min_range:g} to {max_range:g} m")
        return replace(sensor, min_range=min_range, max_range=max_range)
