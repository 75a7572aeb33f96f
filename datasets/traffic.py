"""Vehicles that drive along with the sensor or against it, drawn into a window of matrices.

Most real training scans are of parked cars, which show the step well. Unless just as many cars move in training, the
regression network reads a car that keeps pace as standing still, and one that comes the other way as twice the speed.
"""

import math

import numpy as np

from ringodom.kernels import inline, kernel
from ringodom.scan.encoder import DEPTH, HEIGHT, HEIGHT_SCALE

_LANE_WIDTH = (2.8, 4.0)  # metres
_ONCOMING_LANES = (1.0, 2.8)  # how many lanes aside the oncoming traffic drives
_OFFSET_SIGMA = 0.4  # metres off a lane's middle
_CURVATURE_SIGMA = 0.004  # of the road, per metre
_REACH = 45.0  # metres ahead and behind
_HEADWAY = (7.0, 60.0)  # the mean distance between vehicles in a lane, in metres
_OWN_CLEARANCE = 6.5  # metres between the sensor and the middle of a vehicle in its lane
_PACE_SIGMA = 0.15  # metres a scan, against the sensor
_ONCOMING_STEP = (0.4, 1.8)  # metres a scan
_ROAD_HEIGHT = (-1.85, -1.6)  # metres above the sensor
_LORRY_SHARE = 0.15
_CABIN_OPACITY = (0.8, 1.3)  # the share of the rays that do not pass through its windows; mostly that is all
_MAX_ROUGHNESS = 0.15  # metres, from a ray's least depth to its most
_RAYS_A_CELL = 3
_NOISE_SIZE = 1024  # random numbers for a matrix, which its rays go through again and again

# A row of boxes: its middle along and across the road, half its length and width, its bottom's and its top's height,
# the share of the rays that it stops, and its roughness.
_ALONG, _ACROSS, _HALF_LENGTH, _HALF_WIDTH, _BOTTOM, _TOP, _OPACITY, _ROUGHNESS = range(8)


def add_traffic(matrices: np.ndarray, poses: np.ndarray, chance: float, rng: np.random.Generator) -> None:
    """Fill the sensor's lane, the next one and an oncoming one, each with this chance.

    `poses` are the matrices' in one frame whose x axis runs along the road.
    """
    lane_width = rng.uniform(*_LANE_WIDTH)
    side = rng.choice((-1, 1))
    lanes = (0.0, -side * lane_width, side * lane_width * rng.uniform(*_ONCOMING_LANES))
    road_height = rng.uniform(*_ROAD_HEIGHT)
    curvature = rng.normal(0, _CURVATURE_SIGMA)
    own_travel = poses[:, 0, 3]
    times = np.arange(len(poses)) - (len(poses) - 2)  # in steps of the window, since the previous scan

    boxes = []
    travels = []
    for lane, is_oncoming in zip(lanes, (False, False, True), strict=True):
        if rng.random() >= chance:
            continue
        for along in _places_in_lane(rng):
            if lane == 0 and abs(along) < _OWN_CLEARANCE:
                continue
            across = lane + curvature * along**2 / 2 + rng.normal(0, _OFFSET_SIGMA)
            if is_oncoming:
                travel = -times * rng.uniform(*_ONCOMING_STEP)
            else:
                travel = own_travel + times * rng.normal(0, _PACE_SIGMA)
            parts = _vehicle(along, across, road_height, rng)
            boxes += parts
            travels += [travel] * len(parts)
    if not boxes:
        return

    for matrix, T, travel in zip(matrices, poses, np.transpose(travels), strict=True):
        seen = np.array(boxes)
        seen[:, _ALONG] += travel - T[0, 3]
        seen[:, _ACROSS] -= T[1, 3]
        draw_boxes(matrix, seen, math.atan2(T[1, 0], T[0, 0]), rng.random(_NOISE_SIZE))


def _places_in_lane(rng: np.random.Generator) -> list[float]:
    least, most = _HEADWAY
    headway = least * (most / least) ** rng.random()
    places = [-_REACH + headway * rng.random()]
    while (following := places[-1] + least + (headway - least) * rng.exponential()) < _REACH:
        places.append(following)
    return places


def _vehicle(along: float, across: float, road_height: float, rng: np.random.Generator) -> list[tuple[float, ...]]:
    """A lorry is one box. A car is a body, a waist and a cabin, each shorter than the one below."""
    length, width, height, roughness = rng.random(4)
    roughness *= _MAX_ROUGHNESS
    floor = road_height + 0.25
    if rng.random() < _LORRY_SHARE:
        roof = road_height + 2 + 1.5 * height
        return [(along, across, 2.5 + 2 * length, 0.95 + 0.3 * width, floor, roof, 1, roughness)]
    half_length = 1.8 + 0.6 * length
    half_width = 0.8 + 0.15 * width
    bumper = road_height + 0.65
    sill = road_height + 0.85 + 0.25 * height
    cabin_opacity = rng.uniform(*_CABIN_OPACITY)
    return [
        (along, across, half_length, half_width, floor, bumper, 1, roughness),
        (along, across, 0.9 * half_length, 0.95 * half_width, bumper, sill, 1, roughness),
        (along, across, 0.6 * half_length, 0.8 * half_width, sill, sill + 0.55, cabin_opacity, 3 * roughness),
    ]


@kernel
def draw_boxes(channels: np.ndarray, boxes: np.ndarray, yaw: float, noise: np.ndarray) -> None:
    """Put upright boxes into one matrix. They are placed about the sensor, whose heading against the road is `yaw`.

    Each cell has a few rays side by side. Its depth is their mean, as the encoder's is. `noise` is uniform from 0 to 1.
    """
    rings, columns = channels.shape[1:]
    crossed = np.empty((_RAYS_A_CELL, len(boxes)), np.int64)  # for each ray of a column, the boxes in its way
    spans = np.empty((_RAYS_A_CELL, len(boxes), 2))
    counts = np.empty(_RAYS_A_CELL, np.int64)
    draws = 0
    for column in range(columns):
        for ray in range(_RAYS_A_CELL):
            azimuth = (column + (ray + 0.5) / _RAYS_A_CELL) * (2 * math.pi / columns) + yaw
            cos, sin = math.cos(azimuth), math.sin(azimuth)
            counts[ray] = 0
            for box in range(len(boxes)):
                near, far = _level_span(boxes, box, 1 / cos, 1 / sin)
                if 0 < near < far:  # a box around the sensor is left out
                    crossed[ray, counts[ray]] = box
                    spans[ray, counts[ray], 0], spans[ray, counts[ray], 1] = near, far
                    counts[ray] += 1
        if not counts.any():
            continue
        for ring in range(rings):
            depth = math.exp(channels[DEPTH, ring, column] * math.log(10))
            slope = channels[HEIGHT, ring, column] * HEIGHT_SCALE / depth
            total = 0.0
            is_hidden = False
            for ray in range(_RAYS_A_CELL):
                first_hit = depth
                for k in range(counts[ray]):
                    box = crossed[ray, k]
                    hit = _hit(spans[ray, k, 0], spans[ray, k, 1], boxes[box, _BOTTOM], boxes[box, _TOP], slope)
                    if hit < first_hit:
                        draws += 2
                        if noise[draws % len(noise)] < boxes[box, _OPACITY]:
                            first_hit = hit + boxes[box, _ROUGHNESS] * noise[(draws + 1) % len(noise)]
                total += first_hit
                is_hidden |= first_hit < depth
            if is_hidden:
                channels[DEPTH, ring, column] = math.log10(total / _RAYS_A_CELL)
                channels[HEIGHT, ring, column] = slope * total / _RAYS_A_CELL / HEIGHT_SCALE


@inline
def _level_span(boxes: np.ndarray, box: int, secant: float, cosecant: float) -> tuple[float, float]:
    """The depths at which an azimuth enters and leaves a box's outline. If it misses, the first is the greater."""
    along, across = boxes[box, _ALONG] * secant, boxes[box, _ACROSS] * cosecant
    half_length, half_width = boxes[box, _HALF_LENGTH] * abs(secant), boxes[box, _HALF_WIDTH] * abs(cosecant)
    return max(along - half_length, across - half_width), min(along + half_length, across + half_width)


@inline
def _hit(near: float, far: float, bottom: float, top: float, slope: float) -> float:
    """The depth at which a ray that climbs by `slope` meets a box's side or its top."""
    if bottom <= slope * near <= top:
        return near
    return top / slope if slope * far <= top < slope * near else math.inf
