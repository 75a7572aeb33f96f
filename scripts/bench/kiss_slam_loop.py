"""KISS-SLAM with its defaults on the scans that kit.py wrote, deskewed by azimuth. It saves the poses.

    python scripts/bench/kiss_slam_loop.py KIT POSES.npy

It does not import ringodom, since kiss-slam needs an older NumPy and so an environment of its own.
"""

import sys
from pathlib import Path

import numpy as np
from kiss_slam.config import load_config
from kiss_slam.slam import KissSLAM

slam = KissSLAM(load_config(None))
for file in sorted(Path(sys.argv[1]).glob("*.bin")):
    points = np.fromfile(file, "<f4").reshape(-1, 4)[:, :3].astype(float)
    slam.process_scan(points, 0.5 - np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi))
slam.generate_new_node()
slam.local_map_graph.erase_last_local_map()
np.save(sys.argv[2], np.array(slam.fine_grained_optimization()[0])[1:])  # the first is from before any scan
