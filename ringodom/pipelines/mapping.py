"""From a recording to a map."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ringodom import workers
from ringodom.config import Config, MapConfig
from ringodom.errors import OptionError
from ringodom.files import write_array, write_json
from ringodom.geometry.se3 import invert, relative_to_first
from ringodom.inference.model import load_model
from ringodom.io.clouds import write_cloud
from ringodom.io.recording import Recording
from ringodom.mapping.builder import Cloud, MapBuilder
from ringodom.mapping.projection import project, projected_crs
from ringodom.mapping.slam import Solution, solve
from ringodom.mapping.views import Views
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.odometry.odometry import build_estimator
from ringodom.scan.sensor import Sensor

from .common import make_room, scans_of, terminate_like_ctrl_c, write_settings
from .trajectory import FILES, Trace, reference_of, write_trajectory

_FILES = (*FILES, "map.*", "profile.png", "removed.png", "moving", "graph.g2o", "poses_map.npy")
_STREET_VOXEL_SIZE = 0.2  # metres
_ROOM_VOXEL_SIZE = 0.05


def run_map(
    recording: Recording,
    sensor: Sensor | None,
    out: str | Path,
    config: Config,
    imu: Imu | None = None,
    gnss: Gnss | None = None,
    every: int = 1,
    frame: str | None = None,
) -> tuple[dict[str, Any], Solution, Cloud]:
    """Whatever stops it, the poses so far are written, and so is the map of the scans that had gone into it.

    With `frame`, the poses that are written are those of that frame of the recording's TF tree.
    """
    out = Path(out)
    if recording.live:
        raise OptionError("a map needs several passes, so record the stream first")
    is_georeferenced = gnss is not None and config.map.format in ("las", "laz")
    if config.map.crs and not is_georeferenced:
        raise OptionError("--crs goes with GNSS and the format las or laz")
    crs = projected_crs(gnss, config.map.crs) if gnss and is_georeferenced else None
    ground_model = load_model(config.ground.model, "ground", threads=1, provider=config.provider)
    with terminate_like_ctrl_c(), TemporaryDirectory(prefix="ringodom-") as folder:
        solution, metrics = _find_poses(recording, sensor, out, config, imu, gnss, every, frame)
        voxel_size = config.map.voxel_size_m or (_STREET_VOXEL_SIZE if solution.scale > 0.5 else _ROOM_VOXEL_SIZE)

        def write_mask(number: int, mask: np.ndarray) -> None:
            if config.map.moving_masks:
                write_array(out / "moving" / f"{recording.stem(number * every)}.npy", mask)

        finds_moving = config.map.moving_masks or not config.map.keep_moving
        views = Views(Path(folder), solution.poses, solution.times, solution.scale) if finds_moving else None
        builder = MapBuilder(config, ground_model, voxel_size, solution.frame != "first-scan", views, write_mask)
        try:
            if views:
                for number, scan in enumerate(scans_of(recording, every, "Free space")):
                    if number in solution.deskewings:
                        views.offer(number, scan, solution.deskewings[number])
            for number, scan in enumerate(scans_of(recording, every, "Mapping")):
                if number in solution.deskewings:
                    builder.add(number, scan, solution.deskewings[number], solution.poses[number])
                else:
                    write_mask(number, np.zeros(len(scan), bool))
            metrics["complete"] = True
        finally:
            cloud = builder.cloud()
            writing = workers.start(lambda: _write_map(out, cloud, config.map, gnss, crs), config.threads)
            metrics["map"] = _summary(solution, cloud, gnss) | {"voxel": voxel_size, "crs": crs and crs.to_string()}
            try:
                _draw(out, cloud, solution, recording.path.name)
            finally:
                writing.result()
                write_json(out / "metrics.json", metrics)
    return metrics, solution, cloud


def _find_poses(
    recording: Recording,
    sensor: Sensor | None,
    out: Path,
    config: Config,
    imu: Imu | None,
    gnss: Gnss | None,
    every: int,
    frame: str | None,
) -> tuple[Solution, dict[str, Any]]:
    """The first pass. If it is stopped, the odometry's poses so far are written."""
    estimator = build_estimator(config, sensor, imu=imu)
    reference = reference_of(recording, every)
    T_cloud_frame = np.eye(4) if frame is None else invert(recording.transform_to(frame))
    trace = Trace()
    solution = None
    make_room(out)
    try:
        solution = solve(estimator, scans_of(recording, every, "Odometry"), config, gnss, trace.add)
    finally:
        if len(trace):
            make_room(out, *_FILES)
            poses = relative_to_first(solution.poses) if solution else trace.poses
            metrics = write_trajectory(out, recording, poses, trace, reference, {"complete": False}, every, frame)
            write_settings(
                out, recording, estimator.preprocessor.sensor, config, _flags(config) | {"every": every, "frame": frame}
            )
    write_array(out / "poses_map.npy", solution.poses @ T_cloud_frame)
    solution.graph.save_g2o(out / "graph.g2o")
    return solution, metrics


def _flags(config: Config) -> dict[str, Any]:
    """The settings that have flags, under the flags' names."""
    return config.map.to_dict("format", "loops", "normalise", "crs", "keep_moving", "moving_masks") | {
        "voxel": config.map.voxel_size_m,
        "min_range": config.map.min_range_m,
        "max_range": config.map.max_range_m,
        "deskew": config.odometry.deskew,
        "threads": config.threads,
    }


def _write_map(out: Path, cloud: Cloud, config: MapConfig, gnss: Gnss | None, crs: Any) -> None:
    positions = project(cloud.points, gnss, crs) if gnss and crs else cloud.points
    precision = float if config.format in ("las", "laz") else np.float32
    fields = dict(zip("xyz", positions.T.astype(precision), strict=True))
    fields["intensity"] = cloud.intensity if config.normalise else cloud.raw_intensity
    fields["ground"] = cloud.ground.astype(np.uint8)
    write_cloud(out / f"map.{config.format}", fields, crs)


def _summary(solution: Solution, cloud: Cloud, gnss: Gnss | None) -> dict[str, Any]:
    kinds = [edge.kind for edge in solution.graph.edges]
    return {
        "points": len(cloud.points),
        "removed_voxels": len(cloud.removed),
        "frame": solution.frame,
        "origin_lat_lon_height": gnss and gnss.geodetic[0].tolist(),
        "keyframes": len(solution.graph.poses),
        "edges": {kind: kinds.count(kind) for kind in ("odometry", "neighbour", "loop")},
        "rejected_edges": len(solution.rejected),
        "gnss_fixes": len(solution.graph.fixes),
        "gated_fixes": solution.gated_fixes,
    }


def _draw(out: Path, cloud: Cloud, solution: Solution, name: str) -> None:
    from ringodom.evaluation.map_plots import map_figure, profile_figure, removed_figure
    from ringodom.evaluation.plots import save_figure

    if len(cloud.points):
        title = f"{name}: {len(cloud.points):,} points, {solution.frame} frame"
        save_figure(out / "map.png", map_figure(cloud.points, cloud.intensity, cloud.ground, solution.poses, title))
        save_figure(out / "profile.png", profile_figure(cloud.points, solution.poses, 2 * solution.scale))
        if len(cloud.removed):
            title = f"{name}: what moved (red), in {len(cloud.removed):,} voxels"
            save_figure(out / "removed.png", removed_figure(cloud.points, cloud.ground, cloud.removed, title))
