"""Parts of a scan, as sensors with a poor view would see them."""

from collections.abc import Callable

import numpy as np

Crop = Callable[[np.ndarray], np.ndarray]  # from (N, 3) points to the mask of those that stay


def sector(centre: float, width: float) -> Crop:
    """In degrees, anticlockwise from straight ahead."""

    def crop(points: np.ndarray) -> np.ndarray:
        azimuth = np.degrees(np.arctan2(points[:, 1], points[:, 0]))
        return np.abs((azimuth - centre + 180) % 360 - 180) <= width / 2

    return crop


CROPS: dict[str, Crop] = {
    "40° ahead": sector(0, 40),
    "81° ahead": sector(0, 81),
    "60° behind": sector(180, 60),
    "70° to the left": sector(90, 70),
    "9 m of range": lambda points: np.linalg.norm(points, axis=1) < 9,
    "the road alone": lambda points: points[:, 2] < -1.5,
}
