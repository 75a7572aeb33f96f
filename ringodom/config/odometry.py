"""The settings of odometry."""

from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from ringodom.registration.robust import Robust

from .section import Section

Weighting = Literal["roughness", "range", "slope"]


class OdometryConfig(Section):
    method: Literal["fused", "cnn", "cls", "cls-m", "icp"] = Field(
        default="fused",
        description="fused: ICP against a local map, with the network for recovery. icp: the same with no network. "
        "cnn: the network alone. cls: Collar Line Segments against the last scan. cls-m: against the last ten.",
    )
    model: str | None = Field(default=None, description="An exported odometry model. null: the shipped one.")
    deskew: bool = Field(
        default=True, description="Take out the motion during each sweep, where the points' times are known."
    )
    self_calibration: bool = Field(
        default=True,
        description="Estimate a spinning sensor's beam offsets on the way, and use them if the scans then agree "
        "clearly better. The beams of a profile with corrections of its own, such as kitti, are left alone.",
    )
    mount: tuple[float, ...] | None = Field(
        default=None,
        min_length=6,
        max_length=6,
        description="The sensor's pose in the cloud's frame: [roll, pitch, yaw] in degrees, then [x, y, z] in metres. "
        "null: from the recording, or found from the points.",
    )
    robust: str | None = Field(
        default=None,
        description="The last stage's robust kernel as KERNEL[:SCALE][:K], such as tukey or cauchy:fixed:0.1. "
        "null: Cauchy at a fixed scale.",
    )
    priors: tuple[Literal["gravity", "heading", "4dof", "position"], ...] = Field(
        default=(),
        description="With fused and icp: penalties inside ICP. position is from GNSS, and the others are from an "
        "IMU's orientation.",
    )
    accelerometer: bool = Field(
        default=True,
        description="With fused and icp: an IMU's accelerations carry the pose where the scans cannot confirm it.",
    )

    scene_scale: float | None = Field(
        default=None,
        ge=0.05,
        le=4,
        description="With fused and icp, as are the settings down to `points`: the factor on their lengths. "
        "null: from how far the sensor sees, 1 in a street and down to 0.25 in rooms.",
    )
    voxel_size_m: float = Field(default=0.4, ge=0.02, le=10, description="The spacing of the local map's surfels.")
    level_voxel_size_m: float = Field(
        default=1.4,
        ge=0.02,
        le=20,
        description="The spacing of a scan's level surfels that are registered. Larger is faster.",
    )
    upright_voxel_size_m: float = Field(
        default=0.56, ge=0.02, le=20, description="The same for its upright surfels, which constrain the way ahead."
    )
    max_correspondence_m: float = Field(
        default=1.0,
        ge=0.05,
        le=20,
        description="The search radius for correspondences. The scene's scale halves it at most.",
    )
    keyframe_distance_m: float = Field(
        default=1.0, ge=0, description="Travel after which a scan is added to the local map."
    )
    keyframe_angle_rad: float = Field(default=0.1, ge=0, description="Rotation after which a scan is added to it.")
    max_map_points: int = Field(
        default=120_000,
        ge=10_000,
        le=50_000_000,
        description="When the local map is this full, its oldest quarter goes.",
    )
    weighting: tuple[Weighting, ...] = Field(
        default=("roughness", "range", "slope"),
        description="Which surfels count for less: rough ones, upright ones at short range, and level ones.",
    )
    continuous_time: bool = Field(
        default=True,
        description="Fit a skewed sweep's velocity and acceleration with the pose. false: a constant velocity.",
    )
    max_correction_m: float = Field(
        default=0.3,
        ge=0,
        description="A fit that ends farther from the prediction needs stronger evidence to be `tracking`.",
    )
    min_inlier_ratio: float = Field(
        default=0.12, ge=0, le=1, description="A fit with fewer inliers fails; the step coasts."
    )
    residual: Literal["plane", "point"] = Field(
        default="plane", description="With icp: point to plane, or point to point."
    )
    points: Literal["smooth", "skip", "curvature"] = Field(
        default="smooth",
        description="With icp: smooth surfels, or the edges and surfaces of SKIP-3D or of LOAM's curvature.",
    )

    rotation: Literal["model", "classifier", "imu", "cls", "reference"] = Field(
        default="model", description="With cnn: where the rotation comes from."
    )
    rotation_model: str | None = Field(
        default=None,
        description="With cnn: an exported classifier or rotation regressor. null: the shipped classifier.",
    )
    window: int = Field(
        default=3, ge=1, description="With the classifier: how many neighbouring candidates are averaged."
    )

    cls_step: Literal["gauss-newton", "svd"] = Field(
        default="gauss-newton", description="With CLS: the solver's step. svd is the published one, and slower."
    )
    cls_keep: Literal["all", "overlap", "mean"] = Field(
        default="all",
        description="With CLS: keep all correspondences, the closest up to the scans' overlap, or those closer than "
        "the mean.",
    )
    cls_combine: Literal["joint", "average"] = Field(
        default="joint",
        description="With cls-m: one joint fit to the earlier scans, or the published average of a fit to each.",
    )

    @property
    def uses_local_map(self) -> bool:
        return self.method in ("fused", "icp")

    @property
    def imu_priors(self) -> tuple[str, ...]:
        return tuple(prior for prior in self.priors if prior != "position")

    @field_validator("priors", "weighting", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("robust")
    @classmethod
    def _check_kernel(cls, text: str | None) -> str | None:
        if text:
            Robust.parse(text)
        return text

    @model_validator(mode="after")
    def _check_combination(self) -> "OdometryConfig":
        """A choice of algorithm that the method would ignore is refused."""
        is_cnn = self.method == "cnn"
        uses_cls = self.method in ("cls", "cls-m") or self.rotation == "cls"
        self._require(is_cnn, "goes with the method cnn", "rotation")
        self._require(
            is_cnn and self.rotation in ("model", "classifier"),
            "goes with the method cnn and the rotation model or classifier",
            "rotation_model",
        )
        self._require(self.method != "icp", "is not run by the method icp; fused runs one", "model")
        self._require(self.method == "icp", "goes with the method icp", "residual", "points")
        self._require(uses_cls or not is_cnn, "does not go with the CNN, whose weights are learned", "robust")
        self._require(uses_cls, "goes with CLS", "cls_step", "cls_keep")
        self._require(self.method == "cls-m", "goes with the method cls-m", "cls_combine")
        self._require(self.uses_local_map, "goes with the methods fused and icp", "priors")
        return self

    def _require(self, applies: bool, otherwise: str, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            if not applies and value and value != type(self).model_fields[name].default:
                raise ValueError(f"{name} {otherwise}")
