"""Run ringodom beside KISS-ICP, small_gicp and Patchwork++, and print the tables of docs/results/README.md.

    python scripts/benchmark.py KITTI                      every section
    python scripts/benchmark.py KITTI odometry ground      some of them
    python scripts/benchmark.py KITTI odometry --drives 08 09 10

KITTI holds sequences/ and poses/, with the raw drives in kitti_raw beside it. Rows that need other recordings look for
them beside KITTI too, and are left out if they are not there. Times mean something only on an idle machine.
"""

import argparse
from importlib import import_module
from pathlib import Path

from bench.data import Data

from ringodom.errors import reported, require

SECTIONS = {
    "odometry": "odometry.methods",
    "robustness": "odometry.robustness",
    "parts": "odometry.parts",
    "poor-views": "tracking.poor_views",
    "whole-scans": "tracking.whole_scans",
    "kit": "loop.loop",
    "kit-parts": "loop.loop_parts",
    "kit-drift": "loop.drift_along",
    "hand-held": "tracking.hand_held",
    "other-sensors": "tracking.other_sensors",
    "imu-faults": "tracking.imu_faults",
    "gnss": "aiding.gnss",
    "tunnels": "aiding.tunnels",
    "walks": "aiding.walks",
    "blinded": "aiding.blinded",
    "cls-m": "aiding.collar_lines",
    "halves": "precision.halves",
    "speed": "speed.beside_kiss_icp",
    "stages": "speed.stages",
    "encoder": "costs.encoder",
    "memory": "costs.memory",
    "search": "costs.search",
    "pairs": "registration.pairs",
    "weights": "registration.weights",
    "filters": "registration.filters",
    "ground": "ground.accuracy",
    "ground-speed": "ground.speed",
    "ground-sensors": "ground.any_sensor",
    "ground-simulated": "ground.simulated",
    "start-up": "robot.start_up",
    "one-core": "robot.one_core",
    "node": "robot.node",
    "node-memory": "robot.node_memory",
    "cnn": "motion.unseen_drives",
    "cnn-kit": "motion.kit_loop",
    "cnn-calibration": "motion.calibration",
    "thesis-odometry": "networks.thesis_odometry",
    "l05-deconv": "networks.thesis_ground",
    "fine-tuning": "networks.fine_tuning",
    "training-speed": "networks.training_speed",
    "thesis-ground": "ground.thesis",
    "simulated": "simulated.drives",
    "long": "simulated.long_run",
    "map": "mapping.real",
    "simulated-map": "mapping.simulated",
    "moving": "moving.removal",
    "kit-map": "long_maps.kit_loop",
    "map-scaling": "long_maps.scaling",
    "planted-beams": "beams.planted",
    "beam-profiles": "beams.transfer",
    "readers": "files.readers",
    "written": "files.written",
    "bag-reading": "files.bag_reading",
    "long-bag": "files.long_bag",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kitti", type=Path)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--drives", nargs="+", help="sequences and raw drives; by default all of 50 scans or more")
    parser.add_argument("--labelled", nargs="+", default=["04", "08"], help="the sequences that ground is scored on")
    parser.add_argument("--models", type=Path, help="the folder that `retrain.py baselines` wrote")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark"), help="for maps and pictures")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    with reported():
        require("kiss_icp", "bench")
        data = Data(arguments.kitti, arguments.drives, arguments.labelled, arguments.models, arguments.out)
        for name in arguments.sections or SECTIONS:
            module, function = SECTIONS[name].split(".")
            print(f"## {name}\n", flush=True)
            for table in getattr(import_module(f"bench.{module}"), function)(data):
                print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
