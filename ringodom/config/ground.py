"""The settings of ground segmentation."""

from pydantic import Field

from .section import Section


class GroundConfig(Section):
    model: str | None = Field(default=None, description="An exported ground model. null: the shipped one.")
    threshold: float = Field(default=0.5, gt=0, lt=1, description="The probability above which a point is ground.")
    mount: tuple[float, ...] | None = Field(
        default=None,
        min_length=3,
        max_length=4,
        description="The [roll, pitch, yaw] of the cloud's frame in degrees, and then optionally the sensor's height "
        "above the ground in metres. null: found from the points.",
    )
