"""The top level of the configuration."""

from dataclasses import dataclass, replace

from ringodom.errors import OptionError
from ringodom.scan.sensor import Sensor

from .ground import GroundConfig
from .mapping import MapConfig
from .odometry import OdometryConfig
from .ros import RosConfig
from .section import Section, setting


@dataclass(frozen=True)
class Config(Section):
    sensor: str | None = setting(None, "A profile's name or YAML file. null: recognised from the points.")
    min_range_m: float | None = setting(
        None, "Nearer points are dropped, such as those on the robot itself. null: the profile's.", at_least=0
    )
    max_range_m: float | None = setting(None, "Farther points are dropped. null: the profile's.", above=0)
    threads: int | None = setting(None, "CPU threads. null: one for each core that the process may use.", at_least=1)
    provider: str = setting("cpu", "ONNX Runtime's execution provider, such as cpu or cuda.")

    odometry: OdometryConfig = setting(OdometryConfig(), "For `odometry`, and for the first pass of `map`.")
    ground: GroundConfig = setting(GroundConfig(), "For `ground`. `map` uses its model and threshold too.")
    map: MapConfig = setting(MapConfig(), "For `map`.")
    ros: RosConfig = setting(RosConfig(), "For `ros`, which uses `odometry` and `ground` too.")

    def _contradiction(self) -> str | None:
        if self.min_range_m is not None and self.max_range_m is not None and self.min_range_m >= self.max_range_m:
            return "min_range_m must be below max_range_m"
        return None

    def with_ranges(self, sensor: Sensor) -> Sensor:
        """The profile, with the ranges that are set here in place of its own."""
        if self.min_range_m is None and self.max_range_m is None:
            return sensor
        min_range = sensor.min_range if self.min_range_m is None else self.min_range_m
        max_range = sensor.max_range if self.max_range_m is None else self.max_range_m
        if min_range >= max_range:
            raise OptionError(f"min_range_m and max_range_m leave no range: from {min_range:g} to {max_range:g} m")
        return replace(sensor, min_range=min_range, max_range=max_range)
