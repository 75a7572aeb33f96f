"""Pictures of trajectories and their errors. Figures are built without pyplot, so no screen is needed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ringodom.files import atomic

from .drift import distances_along, kitti_drift, short_drift, step_errors

ESTIMATE = "tab:blue"
REFERENCE = "0.25"


def save_figure(path: Path, figure: Figure) -> None:
    with atomic(path) as partial:
        figure.savefig(partial, dpi=110)


def trajectory_figure(
    estimate: np.ndarray | None,
    reference: np.ndarray | None = None,
    title: str = "",
    statuses: np.ndarray | None = None,
    track_starts: Sequence[int] = (),
) -> Figure:
    """The path from above, and its height along the way. Poses start at the origin of a frame whose z is up.

    The poses whose status is not `tracking` are marked, and so are those at which a new track begins.
    """
    figure = Figure(figsize=(11, 5), layout="constrained")
    top, side = figure.subplots(1, 2, width_ratios=(3, 2))
    for poses, name, colour, style in (
        (reference, "reference", REFERENCE, "--"),
        (estimate, "estimate", ESTIMATE, "-"),
    ):
        if poses is not None:
            top.plot(poses[:, 0, 3], poses[:, 1, 3], style, color=colour, label=name)
            side.plot(distances_along(poses), poses[:, 2, 3], style, color=colour)
    if estimate is not None and statuses is not None:
        for name, chosen, marker, colour in (
            ("degenerate", np.flatnonzero(statuses == "degenerate"), ".", "tab:orange"),
            ("coasting", np.flatnonzero(statuses == "coasting"), "x", "tab:red"),
            ("new track", list(track_starts), "^", "tab:purple"),
        ):
            if len(chosen):
                top.plot(*estimate[chosen, :2, 3].T, marker, color=colour, label=name)
                side.plot(distances_along(estimate)[chosen], estimate[chosen, 2, 3], marker, color=colour)
    top.plot(0, 0, "o", color="tab:green", label="start")
    top.set(xlabel="x (m)", ylabel="y (m)", title=title or "From above")
    top.set_aspect("equal", adjustable="datalim")
    top.legend()
    side.set(xlabel="distance travelled (m)", ylabel="z (m)", title="Height")
    for axes in (top, side):
        axes.grid(alpha=0.3)
    return figure


def error_figure(estimate: np.ndarray, reference: np.ndarray, title: str = "") -> Figure:
    """The error of each step, and the drift by segment length."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(2, 2)
    shift, turn = step_errors(estimate, reference)
    axes[0, 0].plot(100 * shift, color=ESTIMATE)
    axes[0, 0].set(xlabel="step", ylabel="translation error (cm)")
    axes[1, 0].plot(np.degrees(turn), color=ESTIMATE)
    axes[1, 0].set(xlabel="step", ylabel="rotation error (°)")
    official = kitti_drift(estimate, reference)
    segments = official if len(np.unique(official.lengths)) > 1 else short_drift(estimate, reference)
    lengths = np.unique(segments.lengths)
    drifts = ((segments.translation, "drift (%)"), (np.degrees(segments.rotation), "drift (°/100 m)"))
    for row, (errors, label) in enumerate(drifts):
        axes[row, 1].plot(lengths, [100 * errors[segments.lengths == n].mean() for n in lengths], "o-", color=ESTIMATE)
        axes[row, 1].set(xlabel="segment length (m)", ylabel=label, title="" if len(lengths) else "path under 10 m")
    for one in axes.flat:
        one.set_ylim(bottom=0)
        one.grid(alpha=0.3)
    return figure
