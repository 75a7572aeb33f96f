"""The settings of ground segmentation."""

from dataclasses import dataclass

from .section import Section, setting


@dataclass(frozen=True)
class GroundConfig(Section):
    model: str | None = setting(None, "An exported ground model. null: the shipped one.")
    threshold: float = setting(0.5, "The probability above which a point is ground.", above=0, below=1)
    mount: tuple[float, ...] | None = setting(
        None,
        "The [roll, pitch, yaw] of the cloud's frame in degrees, and then optionally the sensor's height "
        "above the ground in metres. null: found from the points.",
        lengths=(3, 4),
    )
