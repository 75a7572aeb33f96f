"""What to simulate."""

from dataclasses import dataclass

from ringodom.errors import OptionError

MAX_SPEED = 40.0
PERIOD = 0.1  # seconds between scans


@dataclass(frozen=True)
class Scenario:
    """One drive. The same scenario always gives the same scans."""

    seed: int = 0
    length: float = 150.0  # metres
    speed: float = 14.0  # the top speed in m/s; at 0 the vehicle stands for `length` tenths of a second
    stops: bool = True
    loop: bool = False  # end where the drive began
    traffic: bool = True
    tunnel: bool = False  # the middle fifth of the route is a straight tunnel
    sweep_motion: bool = False  # the vehicle moves while the sensor turns
    carried: bool = False  # the sensor sways as if in someone's hands
    mount_height: float = 1.73
    range_noise: float = 0.015
    dropout: float = 0.02
    mount_angles: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the sensor's roll, pitch and yaw on the vehicle
    slope: float = 0.0  # the typical rise over run of hills on top of the usual gentle ones
    roughness: float = 0.0  # the standard deviation, in metres, of bumps a few metres wide, also on the road
    steady_tunnel: bool = True  # or else the speed changes in the tunnel as it does elsewhere

    def __post_init__(self) -> None:
        if not 0 <= self.speed <= MAX_SPEED:
            raise OptionError(f"the speed must be between 0 and {MAX_SPEED:.0f} m/s, not {self.speed}")
        if not 1 <= self.length <= 20_000 or self.seed < 0:
            raise OptionError("the length must be between 1 m and 20 km, and the seed must not be negative")
        if not 0.1 <= self.mount_height <= 10:
            raise OptionError(f"the sensor's height must be between 0.1 and 10 m, not {self.mount_height}")
        if not (0 <= self.slope <= 0.2 and 0 <= self.roughness <= 0.3):
            raise OptionError("the slope must be between 0 and 0.2, and the roughness between 0 and 0.3 m")
        if self.loop and (self.tunnel or self.length < 100):
            raise OptionError("a loop needs a length of 100 m or more, and cannot have a tunnel")
