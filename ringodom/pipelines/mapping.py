"""From a recording to a map."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ringodom import workers
from ringodom.errors import OptionError
from ringodom.files import write_array, write_json
from ringodom.geometry.se3 import relative_to_first
from ringodom.inference.model import load_model
from ringodom.io.clouds import check_cloud_format, write_cloud
from ringodom.io.recording import Recording
from ringodom.mapping.builder import Cloud, MapBuilder
from ringodom.mapping.georeference import project, projected_crs
from ringodom.mapping.slam import Solution, solve
from ringodom.navigation.gnss import Gnss
from ringodom.navigation.imu import Imu
from ringodom.odometry.frame import Framer
from ringodom.odometry.odometry import Odometry
from ringodom.scan.encoder import COLUMNS
from ringodom.scan.sensor import Sensor

from .common import make_room, scans_of, terminate_like_ctrl_c, write_settings
from .trajectory import FILES, Trace, reference_of, write_trajectory

_FILES = (*FILES, "map.*", "profile.png", "graph.g2o", "poses_map.npy")
_STREET_VOXEL, _ROOM_VOXEL = 0.2, 0.05


@dataclass(frozen=True)
class MapOptions:
    voxel: float | None = None
    format: str = "ply"
    max_range: float = 80.0
    loops: bool = True
    normalise: bool = True
    crs: str | None = None
    deskew: bool = True
    every: int = 1
    threads: int | None = None

    def __post_init__(self) -> None:
        check_cloud_format(self.format)
        if not (self.voxel is None or 0.001 <= self.voxel <= 100) or not self.max_range >= 1:
            raise OptionError("the voxel must be between 0.001 and 100 m, and the range 1 m or more")


def run_map(
    recording: Recording,
    sensor: Sensor | None,
    out: Path,
    options: MapOptions,
    imu: Imu | None = None,
    gnss: Gnss | None = None,
) -> tuple[dict[str, Any], Solution, Cloud]:
    """Whatever stops it, the poses so far are written, and so is the map of the scans that had gone into it."""
    if recording.live:
        raise OptionError("a map needs two passes, so record the stream first")
    if options.crs and (gnss is None or not options.format.startswith("la")):
        raise OptionError("--crs goes with GNSS and the format las or laz")
    crs = projected_crs(gnss, options.crs) if gnss and options.format.startswith("la") else None
    odometry = Odometry(sensor, imu=imu, deskew=options.deskew, threads=options.threads)
    trace, reference, solution = Trace(), reference_of(recording, options.every), None
    make_room(out)
    with terminate_like_ctrl_c():
        try:
            scans = scans_of(recording, options.every, "Odometry")
            solution = solve(odometry, scans, imu, gnss, options.loops, options.threads, trace.add)
        finally:
            if len(trace):
                make_room(out, *_FILES)
                poses = relative_to_first(solution.poses) if solution else trace.poses
                metrics = write_trajectory(out, recording, poses, trace, reference, {"complete": False})
                write_settings(out, recording, odometry.sensor, asdict(options))
        write_array(out / "poses_map.npy", solution.poses)
        solution.graph.save_g2o(out / "graph.g2o")
        voxel = options.voxel or (_STREET_VOXEL if solution.scale > 0.5 else _ROOM_VOXEL)
        model, level = load_model(None, "ground", threads=1), solution.frame != "first-scan"
        builder = MapBuilder(
            solution.poses, solution.times, voxel, options.max_range, model, imu, level, options.threads
        )
        try:
            framer = Framer(odometry.sensor, options.deskew)
            for scan, placed in zip(scans_of(recording, options.every, "Mapping"), solution.placed, strict=False):
                frame = framer.frame(scan, COLUMNS)
                if placed:
                    builder.add(frame)
            metrics["complete"] = True
        finally:
            cloud = builder.cloud()
            writing = workers.start(lambda: _write_map(out, cloud, options, gnss, crs), options.threads)
            metrics["map"] = _summary(solution, cloud, gnss) | {"voxel": voxel, "crs": crs and crs.to_string()}
            try:
                _draw(out, cloud, solution, recording.path.name)
            finally:
                writing.result()
                write_json(out / "metrics.json", metrics)
    return metrics, solution, cloud


def _write_map(out: Path, cloud: Cloud, options: MapOptions, gnss: Gnss | None, crs: Any) -> None:
    positions = project(cloud.points, gnss, crs) if gnss and crs else cloud.points
    fields = dict(zip("xyz", positions.T.astype(float if options.format.startswith("la") else np.float32), strict=True))
    fields["intensity"] = cloud.intensity if options.normalise else cloud.raw_intensity
    write_cloud(out / f"map.{options.format}", fields | {"ground": cloud.ground.astype(np.uint8)}, crs)


def _summary(solution: Solution, cloud: Cloud, gnss: Gnss | None) -> dict[str, Any]:
    kinds = [edge.kind for edge in solution.graph.edges]
    return {
        "points": len(cloud.points),
        "frame": solution.frame,
        "origin_lat_lon_height": gnss and gnss.geodetic[0].tolist(),
        "keyframes": len(solution.graph.poses),
        "edges": {kind: kinds.count(kind) for kind in ("odometry", "neighbour", "loop")},
        "rejected_edges": len(solution.rejected),
        "gnss_fixes": len(solution.graph.fixes),
        "gated_fixes": solution.gated_fixes,
    }


def _draw(out: Path, cloud: Cloud, solution: Solution, name: str) -> None:
    from ringodom.evaluation.map_plots import map_figure, profile_figure
    from ringodom.evaluation.plots import save_figure

    if len(cloud.points):
        title = f"{name}: {len(cloud.points):,} points, {solution.frame} frame"
        save_figure(out / "map.png", map_figure(cloud.points, cloud.intensity, cloud.ground, solution.poses, title))
        save_figure(out / "profile.png", profile_figure(cloud.points, solution.poses, 2 * solution.scale))
