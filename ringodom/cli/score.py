"""ringodom score"""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import shared


def score(
    estimate: Annotated[Path, Argument(help="Poses as KITTI, TUM or EuRoC text, or .npy.")],
    reference: Annotated[Path, Argument(help="The ground truth, in any of those forms.")],
    align: Annotated[str, Option(metavar="KIND", help="se3, sim3 (for an estimate with no scale) or none.")] = "se3",
    calib: Annotated[
        Path | None, Option(metavar="FILE", help="KITTI's calib.txt, if the two are in different frames.")
    ] = None,
    max_time_difference: Annotated[
        float, Option(metavar="S", min=0, help="How near a pose must be where none can be interpolated.")
    ] = 0.01,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the errors.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Score a trajectory: the KITTI metric, short drift, ATE, RPE, and Boxan's distance errors.

    \b
    ringodom score runs/04/poses_kitti.txt kitti/poses/04.txt
    """
    from ringodom.evaluation import score as scoring
    from ringodom.evaluation.drift import aligned
    from ringodom.evaluation.tables import number, odometry_table
    from ringodom.io.kitti import read_camera
    from ringodom.io.trajectory import read_trajectory

    paired = scoring.pair(read_trajectory(estimate), read_trajectory(reference), max_time_difference)
    paired = scoring.in_one_frame(paired, read_camera(calib) if calib else None)
    scores = scoring.score(paired, align)
    if plot:
        from ringodom.evaluation.plots import error_figure, save_figure, trajectory_figure

        estimate_poses, reference_poses = paired.known()
        estimate_poses[:, :3, 3] *= scores["scale"]
        if paired.oriented:
            save_figure(plot, error_figure(estimate_poses, reference_poses, estimate.name))
        else:
            aligned_poses, _ = aligned(estimate_poses, reference_poses)
            save_figure(plot, trajectory_figure(aligned_poses, reference_poses, estimate.name))
    if as_json:
        return print(json.dumps(scores, indent=2))
    print(odometry_table({f"{scores['pairs']} poses": scores}))
    medians = {name: (scores[f"{name.lower()}_percent"] or {}).get("median") for name in ("RPDE", "RTDE", "REDE")}
    print("Medians: " + ", ".join(f"{name} {number(value, 3)} %" for name, value in medians.items()))
