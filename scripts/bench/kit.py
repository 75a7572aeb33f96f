"""The KIT loop of Moosmann and Stiller, *Velodyne SLAM* (2011): 1.3 km of HDL-64E range images with a known end pose.

    python scripts/bench/kit.py SCENARIO1 OUT

writes its scans as a folder of .bin files that ringodom opens. The data may not be redistributed.
"""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image

from ringodom.geometry.se3 import angle_of, from_euler, invert, pose
from ringodom.progress import track

# The last scan's pose in the first scan's frame, as the data set's authors measured it.
T_FIRST_LAST = pose(from_euler((0.00212353, 0.0132776, 0.00158466)), (-2.09242, -0.098135, -0.00780318))
_METRES_PER_COUNT = 0.002
_EDGE_COLUMNS = 10  # on each side of the image, where the sweep's start and end overlap


def loop_error(poses: np.ndarray, backwards: bool = False) -> tuple[float, float]:
    """Metres and degrees between the last pose, seen from the first, and the measured one."""
    error = (T_FIRST_LAST if backwards else invert(T_FIRST_LAST)) @ invert(poses[0]) @ poses[-1]
    return float(np.linalg.norm(error[:3, 3])), float(np.degrees(angle_of(error)))


def convert(source: Path, out: Path) -> None:
    """Points are stored ring by ring with rising azimuth, as KITTI's are. They are not deskewed."""
    setup = np.array((source / "img.cfg").read_text().splitlines()[1].split(";"), float)
    azimuth = np.radians(np.linspace(setup[2], setup[3], int(setup[0])))
    elevation = -np.radians(setup[4:])[:, None]
    kept = np.arange(_EDGE_COLUMNS, len(azimuth) - _EDGE_COLUMNS)
    kept = kept[np.argsort(azimuth[kept] % (2 * np.pi))]
    x = np.cos(elevation) * np.cos(azimuth[kept])
    y = np.cos(elevation) * np.sin(azimuth[kept])
    rays = np.stack([x, y, np.broadcast_to(np.sin(elevation), x.shape), np.zeros_like(x)], axis=-1)

    out.mkdir(parents=True, exist_ok=True)
    images = sorted(source.glob("scan*.png"))
    for number, image in enumerate(track(images, "Converting", len(images))):
        ranges = np.asarray(Image.open(image))[:, kept] * _METRES_PER_COUNT
        (rays * ranges[..., None])[ranges > 0].astype("<f4").tofile(out / f"{number:06d}.bin")

    rows = [line.split(";") for line in (source / "imu.cfg").read_text().splitlines() if line[:1].isdigit()]
    stamps = np.array([row[0] for row in rows[: len(images)]], "datetime64[ns]")
    np.savetxt(out / "times.txt", (stamps - stamps[0]) / np.timedelta64(1, "s"), "%.6f")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", type=Path)
    parser.add_argument("out", type=Path)
    convert(**vars(parser.parse_args()))
