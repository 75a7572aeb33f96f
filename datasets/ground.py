"""Labelled scans for the ground networks."""

from collections import abc
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ringodom.errors import OptionError
from ringodom.ground.automatic import automatic_labels
from ringodom.inference.ground import point_offsets
from ringodom.io.labels import GROUND_CLASSES, IGNORED_CLASSES, NOT_SCORED, read_classes, read_ground
from ringodom.scan.encoder import Matrix, encode, encode_polar, live_rows
from ringodom.scan.polar import Polar
from ringodom.scan.scan import Scan
from ringodom.scan.sensor import Sensor

from .augmentation import intensity_gain, ring_stride
from .cache import cached, digest
from .samples import Sample, Samples
from .sequence import Sequence

_VEGETATION = 70
_ROW_MULTIPLE = 8
_POINTS = 12_000  # of a training sample, that the loss sees


class GroundScans(Samples):
    """Training sees a strip of azimuth from each scan, which gives more scenes a batch for the same work.

    `labels` is `files` (SemanticKITTI's or the thesis's) or `automatic`. Validation always uses files.
    Vegetation is not scored, yet a hedge is not ground: `vegetation_weight` is that of tall vegetation.
    `ground_weight` offsets the caution with which a network meets terrain that it has not seen.
    In a share `mixed` of the samples, what stands in another scan is put into the scene.
    """

    def __init__(
        self,
        columns: int,
        labels: str = "files",
        ground_classes: abc.Sequence[int] = GROUND_CLASSES,
        ignored_classes: abc.Sequence[int] = IGNORED_CLASSES,
        vegetation_weight: float = 0.0,
        ground_weight: float = 1.0,
        mixed: float = 0.0,
        strip: int = 96,
        augment: bool = True,
        fewer_rings: float = 0.4,
    ) -> None:
        if labels not in ("files", "automatic"):
            raise OptionError(f"data.samples.labels must be files or automatic, not {labels!r}")
        self.columns, self.strip, self.automatic = columns, min(strip, columns), labels == "automatic"
        self.classes = (tuple(ground_classes), tuple(ignored_classes))
        self.vegetation_weight, self.augment, self.fewer_rings = vegetation_weight, augment, fewer_rings
        self.ground_weight, self.mixed = ground_weight, mixed

    def size(self, sequence: Sequence) -> int:
        return len(self._frames(sequence))

    def draw(self, sequences: list[Sequence], rng: np.random.Generator) -> list[Sample]:
        beams = sequences[0].sensor.beams
        rows = _some_rings(beams, rng, self.fewer_rings) if self.augment else np.arange(beams)
        strips = [self._strip(sequence, rows, rng) for sequence in sequences]
        if self.augment:
            strips = [
                _mixed(strip, other, self.columns) if rng.random() < self.mixed else strip
                for strip, other in zip(strips, strips[1:] + strips[:1], strict=True)
            ]
        return [self._sample(strip, sequences[0].sensor.subset(rows), rng) for strip in strips]

    def fixed(self, sequence: Sequence, index: int) -> Sample:
        _, matrix, labels, _ = self._load(sequence, self._frames(sequence)[index])
        rows = live_rows(matrix.channels, _ROW_MULTIPLE)
        valid = matrix.cells >= 0
        row, column = np.divmod(matrix.cells[valid], self.columns)
        cells = np.searchsorted(rows, row) * self.columns + column
        offsets = point_offsets(matrix)[valid]
        return {"matrix": matrix.channels[:, rows], "cells": cells, "offsets": offsets, "labels": labels[valid]}

    def _frames(self, sequence: Sequence) -> list[int]:
        return list(range(len(sequence))) if self.automatic and sequence.training else sequence.labelled

    def _load(self, sequence: Sequence, frame: int) -> tuple[Scan, Matrix, np.ndarray, np.ndarray]:
        """The scan, its matrix, its labels and their weights."""
        scan = sequence.recording[frame]
        matrix, file = encode(scan, sequence.sensor, self.columns), sequence.recording.label_file(frame)
        if file is None or (self.automatic and sequence.training):
            labels = automatic_labels(matrix)
            return scan, matrix, labels, (labels != NOT_SCORED).astype(np.float32)
        labels = read_ground(file, len(scan), *self.classes)
        weights = (labels != NOT_SCORED).astype(np.float32)
        if self.vegetation_weight and file.suffix == ".label" and _VEGETATION in self.classes[1]:
            stamp = digest("vegetation above 0.5 m", self.classes, files=[file, sequence.recording.files[frame]])
            tall = cached(sequence.cache / "labels" / f"{stamp}.npy", lambda: _tall_vegetation(scan, file, labels))
            weights[tall] = self.vegetation_weight
        return scan, matrix, labels, weights

    def _strip(self, sequence: Sequence, rings: np.ndarray, rng: np.random.Generator) -> "_Strip":
        scan, matrix, labels, weights = self._load(sequence, int(rng.choice(self._frames(sequence))))
        row_of = np.full(sequence.sensor.beams + 1, -1, np.int32)
        row_of[rings] = np.arange(len(rings))
        rows = row_of[matrix.cells // self.columns]
        turn = matrix.polar.turn * np.float32(rng.choice([-1, 1]) if self.augment else 1) + np.float32(rng.random())
        turn -= np.floor(turn)
        whole = _Strip(turn, *matrix.polar[1:], scan.intensity, rows, labels, weights)
        return whole.select((rows >= 0) & (turn < (self.strip - 0.01) / self.columns))

    def _sample(self, points: "_Strip", sensor: Sensor, rng: np.random.Generator) -> Sample:
        polar, intensity = Polar(*points[:3]), points.intensity
        if self.augment:
            points = points.select(_thinned(polar, rng))
            points = _overgrown(points, rng) if rng.random() < 0.3 else points
            polar, intensity = _reshaped(Polar(*points[:3]), rng), points.intensity * np.float32(intensity_gain(rng))
        strip = encode_polar(polar, intensity, points.rows, sensor, self.columns)
        padded = np.minimum(np.arange(max(-(-sensor.beams // _ROW_MULTIPLE), 2) * _ROW_MULTIPLE), sensor.beams - 1)
        row, column = np.divmod(strip.cells.astype(np.int64), self.columns)
        each = {"cells": row * self.strip + column, "offsets": point_offsets(strip)}
        each |= {"labels": points.labels.astype(np.float32), "weights": points.weights}
        each["weights"] = each["weights"] * np.where(points.labels == 1, self.ground_weight, 1).astype(np.float32)
        chosen = rng.integers(max(len(row), 1), size=_POINTS)
        each = {k: v[chosen] if len(v) else np.zeros((_POINTS, *v.shape[1:]), v.dtype) for k, v in each.items()}
        return each | {"matrix": strip.channels[:, padded, : self.strip]}


class _Strip(NamedTuple):
    turn: np.ndarray
    depth: np.ndarray
    height: np.ndarray
    intensity: np.ndarray
    rows: np.ndarray
    labels: np.ndarray
    weights: np.ndarray

    def select(self, which: np.ndarray) -> "_Strip":
        indices = np.flatnonzero(which)
        return _Strip(*(values[indices] for values in self))


def _mixed(scene: _Strip, other: _Strip, columns: int) -> _Strip:
    """The scene with the other's obstacles in it. Whatever is nearer along a ray hides the rest."""
    objects = other.select((other.labels != 1) & (other.weights > 0))
    strips, nearest, rays = (scene, objects), [], []
    size = (max(scene.rows.max(initial=0), objects.rows.max(initial=0)) + 1) * 4 * columns
    for strip in strips:
        rays.append(strip.rows * 4 * columns + (strip.turn * 4 * columns).astype(np.int32))
        nearest.append(np.full(size, np.inf, np.float32))
        nearest[-1][rays[-1]] = strip.depth
    seen = (
        strip.select(strip.depth < hider[ray]) for strip, ray, hider in zip(strips, rays, nearest[::-1], strict=True)
    )
    return _Strip(*map(np.concatenate, zip(*seen, strict=True)))


def _overgrown(strip: _Strip, rng: np.random.Generator) -> _Strip:
    """Patches of ground under long grass, which stops each ray a little early. It is still ground."""
    wave = np.sin(strip.depth * rng.uniform(0.1, 0.8) + strip.turn * rng.normal(0, 40) + rng.uniform(0, 7))
    lift = (strip.labels == 1) * np.clip(3 * wave, 0, 1) * rng.uniform(0.05, 0.35) * rng.random(len(wave))
    shorter = (1 - lift / np.maximum(-strip.height, 1)).astype(np.float32)
    return strip._replace(depth=strip.depth * shorter, height=strip.height * shorter)


def _tall_vegetation(scan: Scan, file: Path, labels: np.ndarray) -> np.ndarray:
    """The indices of vegetation that stands clear of the nearest ground. Lower, it may as well be called terrain."""
    plants = np.flatnonzero((read_classes(file, len(scan)) == _VEGETATION) & scan.valid)
    ground = scan.points[(labels == 1) & scan.valid][::3]
    if not len(ground):
        return plants
    apart, nearest = cKDTree(ground[:, :2]).query(scan.points[plants, :2])
    return plants[scan.points[plants, 2] - ground[nearest, 2] > 0.5 + 0.1 * apart]


def _some_rings(beams: int, rng: np.random.Generator, share: float) -> np.ndarray:
    """All rings, every second or fourth, or those of a sensor whose beams thin out towards the ground."""
    stride = ring_stride(beams, rng, share)
    if stride == 2 and rng.random() < 0.3:
        return np.unique((np.linspace(0, 1, beams // 2) ** rng.uniform(1.3, 3) * (beams - 1)).round().astype(int))
    return np.arange(rng.integers(stride), beams, stride)


def _thinned(polar: Polar, rng: np.random.Generator) -> np.ndarray:
    """Now and then, lose random points, or all beyond some azimuth."""
    seen = rng.random(len(polar.turn)) >= (rng.uniform(0, 0.7) if rng.random() < 0.2 else 0)
    return seen & (polar.turn > (rng.uniform(0, 0.1) if rng.random() < 0.1 else -1))


def _reshaped(polar: Polar, rng: np.random.Generator) -> Polar:
    """The same scene at another size, on rolling ground, under a tilted sensor at another height."""
    bold = rng.random() < 0.35
    size = np.float32(np.exp(rng.normal(0, 0.1)))
    depth, height, azimuth = polar.depth * size, polar.height * size, polar.turn * np.float32(2 * np.pi)
    xy = np.stack([depth * np.cos(azimuth), depth * np.sin(azimuth)])
    for _ in range(3):
        length = rng.uniform(1.5, 15)
        wave, phase = (rng.normal(0, 1, 2) / length).astype(np.float32), np.float32(rng.uniform(0, 7))
        height = height + np.float32(length * rng.normal(0, 0.025 if bold else 0.01)) * (
            np.sin(wave @ xy + phase) - np.sin(phase)
        )
    tilt = np.float32(rng.normal(0, 0.07 if bold else 0.015)) * np.cos(azimuth - np.float32(rng.uniform(0, 7)))
    height = height + np.float32(rng.uniform(-0.8, 1.2) if bold else rng.normal(0, 0.1))
    return Polar(polar.turn, np.maximum(depth - height * tilt, np.float32(0.1)), height + depth * tilt)
