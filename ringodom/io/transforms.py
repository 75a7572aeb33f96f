"""The static part of a TF tree: how the sensors are mounted."""

import re
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np

from ringodom.geometry.se3 import invert, pose
from ringodom.lazy import Rotation

from .bag_reader import BagReader
from .messages import frame_of

_WATCHED_SECONDS = 10.0  # of /tf, for transforms that are sent again and again but never change
_WORLD_FRAME = re.compile(r"map|odom|world|earth|utm|init|(^|[_/])(enu|ned)$", re.IGNORECASE)
_LIDAR_FRAME = re.compile(r"lidar|velo|vlp|vls|hdl|ouster|(^|/)os\d?_(sensor|lidar)|hesai|pandar|livox|laser", re.I)


class TransformTree:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, np.ndarray]] = {}  # for each child, its parent and T_parent_child
        self._has_planar_scanner = False

    def add(self, message: Any) -> None:
        """A `TFMessage` of static transforms."""
        self._parents |= {child: (parent, T) for child, parent, T in _links(message)}

    @property
    def frames(self) -> list[str]:
        return sorted({*self._parents, *(parent for parent, _ in self._parents.values())})

    def between(self, target: str, source: str) -> np.ndarray | None:
        """`T_target_source`, or None if no chain of static transforms joins the two."""
        above_target = self._ancestors(target)
        for frame, T_frame_source in self._ancestors(source).items():
            if frame in above_target:
                return invert(above_target[frame]) @ T_frame_source
        return None

    def body_of(self, frame: str) -> str:
        """The topmost frame that is rigidly joined to this one, short of a world frame: the one without a parent."""
        above = list(self._ancestors(frame))[1:]
        return [frame, *takewhile(lambda name: not _WORLD_FRAME.search(name), above)][-1]

    def lidar_in(self, cloud_frame: str, topic: str) -> np.ndarray | None:
        """`T_cloud_sensor` for a cloud in a vehicle's frame, if the tree tells which LiDAR below that frame made it."""
        if _LIDAR_FRAME.search(cloud_frame):
            return None
        lidars = [frame for frame in self._parents if _LIDAR_FRAME.search(frame) and "imu" not in frame.lower()]
        lidars = [frame for frame in lidars if cloud_frame in self._ancestors(frame)]
        if self._has_planar_scanner:
            lidars = [frame for frame in lidars if not re.search("laser|2d", frame, re.IGNORECASE)]
        brackets = {above for frame in lidars for above in list(self._ancestors(frame))[1:]}
        lidars = [frame for frame in lidars if frame not in brackets]
        if len(lidars) > 1:  # the topic may name one, as /lidar/top/points does velodyne_top
            shared = set.intersection(*map(_words, lidars))
            own_words = {frame: {w for w in _words(frame) - shared if not _LIDAR_FRAME.search(w)} for frame in lidars}
            lidars = [frame for frame in lidars if own_words[frame] and own_words[frame] <= _words(topic)]
        return self.between(cloud_frame, lidars[0]) if len(lidars) == 1 else None

    def _ancestors(self, frame: str) -> dict[str, np.ndarray]:
        """`T_ancestor_frame` for the frame itself and for each one above it, nearest first."""
        chain = {frame: np.eye(4)}
        while frame in self._parents and self._parents[frame][0] not in chain:
            parent, T_parent_child = self._parents[frame]
            chain[parent] = T_parent_child @ chain[frame]
            frame = parent
        return chain


class Transforms(TransformTree):
    """A bag's."""

    def __init__(self, reader: BagReader) -> None:
        super().__init__()
        self._has_planar_scanner = bool(reader.topics("LaserScan"))
        topics = reader.topics("TFMessage", "tfMessage")
        for topic in topics:
            if not topic.endswith("static"):
                self._parents |= _unchanging(reader, topic)
        for topic in topics:
            if topic.endswith("static"):
                for _, message in reader.messages(topic):
                    self.add(message)


def _unchanging(reader: BagReader, topic: str) -> dict[str, tuple[str, np.ndarray]]:
    """ROS 1's older static publisher repeats its transform on /tf. A robot at rest in a world frame is not one."""
    first_seen: dict[str, tuple[str, np.ndarray]] = {}
    moving = set()
    start = None
    for logged, message in reader.messages(topic):
        start = logged if start is None else start
        if logged - start > _WATCHED_SECONDS:
            break
        for child, parent, T in _links(message):
            _, T_first = first_seen.setdefault(child, (parent, T))
            if _WORLD_FRAME.search(parent) or np.abs(T - T_first).max() > 1e-6:
                moving.add(child)
    return {child: link for child, link in first_seen.items() if child not in moving}


def _links(message: Any) -> Iterator[tuple[str, str, np.ndarray]]:
    """Child, parent and `T_parent_child`. Like tf2, it ignores a transform that is not finite or not a rotation."""
    for link in message.transforms:
        shift = link.transform.translation
        turn = link.transform.rotation
        translation = np.array([shift.x, shift.y, shift.z], float)
        quaternion = np.array([turn.x, turn.y, turn.z, turn.w], float)
        if np.isfinite(translation).all() and abs(np.linalg.norm(quaternion) - 1) < 0.05:
            T = pose(Rotation.from_quat(quaternion).as_matrix(), translation)
            yield link.child_frame_id.strip().lstrip("/"), frame_of(link), T


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+|\d+", name.lower()))
