"""The settings of odometry."""

from dataclasses import dataclass
from typing import Any, Literal

from ringodom.registration.robust import Robust

from .section import Section, setting

Weighting = Literal["roughness", "range", "slope"]


def _known_kernel(value: Any) -> Any:
    if isinstance(value, str) and value:
        Robust.parse(value)
    return value


@dataclass(frozen=True)
class OdometryConfig(Section):
    method: Literal["fused", "cnn", "cls", "cls-m", "icp"] = setting(
        "fused",
        "fused: ICP against a local map, with the network for recovery. icp: the same with no network. "
        "cnn: the network alone. cls: Collar Line Segments against the last scan. cls-m: against the last ten.",
    )
    model: str | None = setting(None, "An exported odometry model. null: the shipped one.")
    deskew: bool = setting(True, "Take out the motion during each sweep, where the points' times are known.")
    self_calibration: bool = setting(
        True,
        "Estimate a spinning sensor's beam offsets on the way, and use them if the scans then agree "
        "clearly better. The beams of a profile with corrections of its own, such as kitti, are left alone.",
    )
    mount: tuple[float, ...] | None = setting(
        None,
        "The sensor's pose in the cloud's frame: [roll, pitch, yaw] in degrees, then [x, y, z] in metres. "
        "null: from the recording, or found from the points.",
        lengths=(6,),
    )
    robust: str | None = setting(
        None,
        "The last stage's robust kernel as KERNEL[:SCALE][:K], such as tukey or cauchy:fixed:0.1. "
        "null: Cauchy at a fixed scale.",
        prepare=_known_kernel,
    )
    priors: tuple[Literal["gravity", "heading", "4dof", "position"], ...] = setting(
        (),
        "With fused and icp: penalties inside ICP. position is from GNSS, and the others are from an "
        "IMU's orientation.",
    )
    accelerometer: bool = setting(
        True, "With fused and icp: an IMU's accelerations carry the pose where the scans cannot confirm it."
    )

    scene_scale: float | None = setting(
        None,
        "With fused and icp, as are the settings down to `points`: the factor on their lengths. "
        "null: from how far the sensor sees, 1 in a street and down to 0.25 in rooms.",
        at_least=0.05,
        at_most=4,
    )
    voxel_size_m: float = setting(0.4, "The spacing of the local map's surfels.", at_least=0.02, at_most=10)
    level_voxel_size_m: float = setting(
        1.4, "The spacing of a scan's level surfels that are registered. Larger is faster.", at_least=0.02, at_most=20
    )
    upright_voxel_size_m: float = setting(
        0.56, "The same for its upright surfels, which constrain the way ahead.", at_least=0.02, at_most=20
    )
    max_correspondence_m: float = setting(
        1.0, "The search radius for correspondences. The scene's scale halves it at most.", at_least=0.05, at_most=20
    )
    keyframe_distance_m: float = setting(1.0, "Travel after which a scan is added to the local map.", at_least=0)
    keyframe_angle_rad: float = setting(0.1, "Rotation after which a scan is added to it.", at_least=0)
    max_map_points: int = setting(
        120_000, "When the local map is this full, about its oldest quarter goes.", at_least=10_000, at_most=50_000_000
    )
    weighting: tuple[Weighting, ...] = setting(
        ("roughness", "range", "slope"),
        "Which surfels count for less: rough ones, upright ones at short range, and level ones.",
    )
    continuous_time: bool = setting(
        True, "Fit a skewed sweep's velocity and acceleration with the pose. false: a constant velocity."
    )
    max_correction_m: float = setting(
        0.3, "A fit that ends farther from the prediction needs stronger evidence to be `tracking`.", at_least=0
    )
    min_inlier_ratio: float = setting(0.12, "A fit with fewer inliers fails; the step coasts.", at_least=0, at_most=1)
    residual: Literal["plane", "point"] = setting("plane", "With icp: point to plane, or point to point.")
    points: Literal["smooth", "skip", "curvature"] = setting(
        "smooth", "With icp: smooth surfels, or the edges and surfaces of SKIP-3D or of LOAM's curvature."
    )

    rotation: Literal["model", "classifier", "imu", "cls", "reference"] = setting(
        "model", "With cnn: where the rotation comes from."
    )
    rotation_model: str | None = setting(
        None, "With cnn: an exported classifier or rotation regressor. null: the shipped classifier."
    )
    window: int = setting(3, "With the classifier: how many neighbouring candidates are averaged.", at_least=1)

    cls_step: Literal["gauss-newton", "svd"] = setting(
        "gauss-newton", "With CLS: the solver's step. svd is the published one, and slower."
    )
    cls_keep: Literal["all", "overlap", "mean"] = setting(
        "all",
        "With CLS: keep all correspondences, the closest up to the scans' overlap, or those closer than the mean.",
    )
    cls_combine: Literal["joint", "average"] = setting(
        "joint", "With cls-m: one joint fit to the earlier scans, or the published average of a fit to each."
    )

    @property
    def uses_local_map(self) -> bool:
        return self.method in ("fused", "icp")

    @property
    def imu_priors(self) -> tuple[str, ...]:
        return tuple(prior for prior in self.priors if prior != "position")

    def _contradiction(self) -> str | None:
        """A choice of algorithm that the method would ignore is refused."""
        is_cnn = self.method == "cnn"
        uses_cls = self.method in ("cls", "cls-m") or self.rotation == "cls"
        runs_rotation_model = is_cnn and self.rotation in ("model", "classifier")
        rules = (
            (["rotation"], is_cnn, "goes with the method cnn"),
            (["rotation_model"], runs_rotation_model, "goes with the method cnn and the rotation model or classifier"),
            (["model"], self.method != "icp", "is not run by the method icp; fused runs one"),
            (["residual", "points"], self.method == "icp", "goes with the method icp"),
            (["robust"], uses_cls or not is_cnn, "does not go with the CNN, whose weights are learned"),
            (["cls_step", "cls_keep"], uses_cls, "goes with CLS"),
            (["cls_combine"], self.method == "cls-m", "goes with the method cls-m"),
            (["priors"], self.uses_local_map, "goes with the methods fused and icp"),
        )
        defaults = self.defaults()
        for names, applies, otherwise in rules:
            for name in names:
                value = getattr(self, name)
                if not applies and value and value != defaults[name]:
                    return f"{name} {otherwise}"
        return None
