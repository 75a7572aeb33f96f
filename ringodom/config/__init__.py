"""The one configuration: typed, validated once, and the same for Python and the command line.

A new setting is one field in its section. It is then printed by `ringodom config`, read from `--config`, taken as a
keyword, and recorded in settings.json.
"""

from .config import Config
from .ground import GroundConfig
from .mapping import MapConfig
from .odometry import OdometryConfig

__all__ = ["Config", "GroundConfig", "MapConfig", "OdometryConfig"]
