"""Things along a road that say nothing of a step, or say the wrong thing, drawn into a window of matrices.

The regression network adds up what each direction shows. Unless the share of such directions varies in training, it
takes every one of them for a sign of standing still.
"""

import math

import numpy as np

from ringodom.scan.encoder import DEPTH, HEIGHT, HEIGHT_SCALE, HIT

_F = np.float32
_WALL_DISTANCE = (2.5, 15.0)  # metres to the side
_WALL_TOP = (-0.7, 1.5)  # metres above the sensor
_MAX_WALL_ROUGHNESS = 0.3  # metres: a hedge
_FENCE_SHARE = 0.5  # of the walls
_FENCE_OPACITY = (0.02, 0.6)  # between its posts, seen from straight in front
_RAILED_SHARE = 0.5  # of the fences
_RAIL_SPACING = (0.2, 1.0)  # metres
_RAIL_THICKNESS = 0.04  # metres, with a beam's width
_RAIL_OPACITY = 0.8
_POST_SPACING = (0.3, 3.0)  # metres
_POST_SHARE = (0.02, 0.6)  # of a fence's length
_RAYS_A_CELL = 5
_MIN_FACING = 0.03  # the cosine between a ray and a surface's normal; beyond it, the surface is out of range


def add_wall(matrices: np.ndarray, poses: np.ndarray, side: int, rng: np.random.Generator) -> None:
    """An endless wall, hedge or see-through fence, on the left for `side` 1 and on the right for −1.

    `poses` are the matrices' in one frame whose x axis runs along the road.
    """
    normal = np.array([0.0, side, 0])
    distance = _log_uniform(_WALL_DISTANCE, rng)
    top = rng.uniform(*_WALL_TOP)
    roughness = _F(_MAX_WALL_ROUGHNESS * rng.random() ** 3)
    is_fence = rng.random() < _FENCE_SHARE
    opacity, post_spacing, post_share = (
        _log_uniform(span, rng) for span in (_FENCE_OPACITY, _POST_SPACING, _POST_SHARE)
    )
    first_post = rng.uniform(0, post_spacing)
    rail_spacing = rng.uniform(*_RAIL_SPACING) if rng.random() < _RAILED_SHARE else None
    for matrix, T in zip(matrices, poses, strict=True):
        facing = _facing(normal @ T[:3, :3], matrix.shape[-1])
        columns = np.flatnonzero(facing > _MIN_FACING)
        shape = (matrix.shape[1], len(columns))
        distances = _F(distance - normal @ T[:3, 3]) + roughness * _noise(shape, rng)
        depths = np.maximum(distances, _F(0.5)) / facing[columns]
        cover = np.ones(1, _F)
        if is_fence:
            edges = (_along_wall(columns, matrix.shape[-1], T, side * distance) - first_post) / post_spacing
            opacities = np.minimum(_F(opacity) / facing[columns], 1)  # at a grazing angle, the bars hide the gaps
            if rail_spacing:
                is_on_rail = (top - _heights_at(matrix, columns, depths)) % rail_spacing < _RAIL_THICKNESS
                opacities = np.maximum(opacities, is_on_rail * _F(_RAIL_OPACITY))
            cover = np.maximum(_share_of_rays(opacities, shape, rng), _share_of_posts(edges, post_share))
            # Against the sky, the rays that it stops are all that a cell has.
            cover = np.maximum(cover, (cover > 0) & (matrix[HIT].take(columns, axis=1) == 0))
        cover_with_surface(matrix, columns, depths, top, cover)


def cover_with_surface(
    channels: np.ndarray, columns: np.ndarray, depths: np.ndarray, top: float, cover: np.ndarray
) -> None:
    """Put an upright surface that ends at the height `top` into these columns of one matrix, at these depths.

    `cover` is the share of a cell's rays that it stops. The encoder averages those with the rest.
    """
    depth = np.exp(channels[DEPTH].take(columns, axis=1) * _F(np.log(10)))
    height = channels[HEIGHT].take(columns, axis=1)
    nearness = depths / depth
    is_hidden = (nearness < 1) & (height * nearness < _F(top / HEIGHT_SCALE))
    factor = 1 + is_hidden * cover * (nearness - 1)
    channels[DEPTH][:, columns] = np.log(depth * factor) * _F(1 / np.log(10))
    channels[HEIGHT][:, columns] = height * factor


def _heights_at(channels: np.ndarray, columns: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Of the rays of these columns, at these depths."""
    own_depths = np.exp(channels[DEPTH].take(columns, axis=1) * _F(np.log(10)))
    return channels[HEIGHT].take(columns, axis=1) * _F(HEIGHT_SCALE) * depths / own_depths


def _facing(normal: np.ndarray, columns: int) -> np.ndarray:
    """The cosine between each column's direction and a level normal."""
    azimuth = (np.arange(columns, dtype=_F) + _F(0.5)) * _F(2 * np.pi / columns)
    return _F(normal[0]) * np.cos(azimuth) + _F(normal[1]) * np.sin(azimuth)


def _along_wall(columns: np.ndarray, width: int, T_road_sensor: np.ndarray, wall_y: float) -> np.ndarray:
    """(2, columns): where along the road each column's two edges meet the wall."""
    yaw = math.atan2(T_road_sensor[1, 0], T_road_sensor[0, 0])
    azimuths = (columns + np.array([[0], [1]])) * (2 * np.pi / width) + yaw
    tangents = np.tan(azimuths)
    tangents[tangents == 0] = 1e-9  # a wide column's edge can run along the wall, and never meet it
    return T_road_sensor[0, 3] + (wall_y - T_road_sensor[1, 3]) / tangents


def _share_of_posts(edges: np.ndarray, post_share: float) -> np.ndarray:
    """How much of each column the posts fill. `edges` count in spacings, and a post begins at each whole number."""
    whole, part = np.divmod(edges, 1)
    filled = whole * post_share + np.minimum(part, post_share)
    return ((filled[1] - filled[0]) / (edges[1] - edges[0])).astype(_F)


def _log_uniform(span: tuple[float, float], rng: np.random.Generator) -> float:
    return span[0] * (span[1] / span[0]) ** rng.random()


def _noise(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Of unit variance. Uniform numbers take a third of the time of Gaussian ones."""
    return (rng.random(shape, _F) - _F(0.5)) * _F(np.sqrt(12))


def _share_of_rays(opacity: np.ndarray, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """That a fence stops in each cell: about binomial."""
    spread = np.sqrt(opacity * (1 - opacity) * _RAYS_A_CELL)
    rays = np.rint(opacity * _RAYS_A_CELL + spread * _noise(shape, rng))
    return np.clip(rays / _F(_RAYS_A_CELL), 0, 1)
