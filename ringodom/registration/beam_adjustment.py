"""Normal equations for a spinning sensor's beam offsets, from a window of overlapping scans.

This is bundle adjustment on planar patches: the points of all scans that fall into one voxel should lie in one plane.
The planes and the scans' poses are eliminated by Schur complements, so the equations of separate windows simply add.

    equations = window.linearise(offsets)            # offsets: (4, beams), as `Sensor.offsets`
    step = np.linalg.solve(equations.hessian + prior, -equations.gradient)
    window.update_poses(step)

For a few coefficients in place of four offsets a beam, solve `equations.in_basis(basis)`.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ringodom.geometry.se3 import from_euler
from ringodom.geometry.voxel_grid import VoxelGrid
from ringodom.kernels import kernel

from .patches import fit_patches

ELEVATION, RANGE, AZIMUTH, HEIGHT = range(4)  # the kinds of offset, in the order of `BeamOffsets`
# The grid is askew, so that floors and walls do not lie along its faces and get cut in two by their own noise.
_R_GRID_WINDOW = from_euler((0.55, 0.45, 0.3))
_MIN_INCIDENCE_COSINE = 0.02
# How far odometry can be off in a scan's position and rotation, and in their rates through its sweep.
_POSE_SIGMAS = np.repeat([0.3, 0.03, 0.3, 0.1], 3)
_POSE_SIZE = len(_POSE_SIGMAS)


@dataclass(frozen=True)
class Returns:
    """Deskewed points of a window's scans, in one frame, as they are with offsets of zero."""

    points: np.ndarray  # (N, 3)
    derivatives: np.ndarray  # (N, 4, 3): of each point by each kind of its beam's offsets
    ranges: np.ndarray
    beams: np.ndarray
    azimuths: np.ndarray
    scans: np.ndarray  # numbered from 0 within the window
    times: np.ndarray  # seconds from the scan's instant; zeros if it is not skewed

    @classmethod
    def joined(cls, parts: list["Returns"]) -> "Returns":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class NormalEquations:
    """Over the offsets as `offsets.ravel()` orders them. The points' errors are taken to be independent."""

    hessian: np.ndarray
    gradient: np.ndarray

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(self.hessian + other.hessian, self.gradient + other.gradient)

    def in_basis(self, basis: np.ndarray) -> "NormalEquations":
        """For coefficients c, where the step of the offsets is `basis @ c`."""
        return NormalEquations(basis.T @ self.hessian @ basis, basis.T @ self.gradient)


class Residuals(NamedTuple):
    distances: np.ndarray  # metres from the patch's plane, towards the sensor; NaN for a point on no plane
    beams: np.ndarray


class Window:
    """Scans that see the same surfaces. `patch_size` is the edge of a voxel, in metres."""

    def __init__(self, returns: Returns, patch_size: float) -> None:
        self.returns = returns
        self._patch_size = patch_size
        self._pose_corrections = np.zeros((int(returns.scans.max()) + 1, _POSE_SIZE))
        self._pose_response = np.zeros((0, 0))  # the poses' step is −this @ [the offsets' step, 1]

    def linearise(self, offsets: np.ndarray) -> NormalEquations:
        """The equations for a step from these offsets and the present poses. Patches are found anew."""
        returns = self.returns
        points = self._points(offsets)
        rays = returns.derivatives[:, RANGE]
        patches = fit_patches(points, returns.scans, self._voxels(points), self._patch_size)
        pose_count = self._pose_corrections.size
        size = pose_count + offsets.size + 1  # the last column holds the residuals
        system = np.zeros((size, size))
        plane_terms = np.zeros((len(patches.normals), 3, size))
        plane_hessians = np.tile(1e-9 * np.eye(3), (len(patches.normals), 1, 1))
        _accumulate(
            points,
            rays,
            returns.derivatives,
            returns.ranges,
            returns.beams,
            returns.scans,
            returns.times,
            *patches,
            self._patch_size,
            pose_count,
            system,
            plane_terms,
            plane_hessians,
        )
        whitened = (np.linalg.inv(np.linalg.cholesky(plane_hessians)) @ plane_terms).reshape(-1, size)
        system += np.triu(system, 1).T - whitened.T @ whitened
        return self._without_poses(system)

    def update_poses(self, step: np.ndarray) -> None:
        """Move the poses as the last linearisation says they must for this step of the offsets."""
        self._pose_corrections -= (self._pose_response @ np.append(step, 1)).reshape(-1, _POSE_SIZE)

    def regrouped(self, offsets: np.ndarray, groups: np.ndarray) -> "Window":
        """The window with these offsets applied for good, and other groups of returns in place of the beams."""
        returns = self.returns
        shifts = np.einsum("nka,kn->na", returns.derivatives, offsets.astype(np.float32)[:, returns.beams])
        window = Window(replace(returns, points=returns.points + shifts, beams=groups), self._patch_size)
        window._pose_corrections = self._pose_corrections.copy()
        return window

    @property
    def turn_rate_corrections(self) -> np.ndarray:
        """(scans, 3) rad/s in the window's frame, by which each scan's turn through its sweep has been corrected."""
        return self._pose_corrections[:, 9:]

    def residuals(self, offsets: np.ndarray) -> Residuals:
        points = self._points(offsets)
        patches = fit_patches(points, self.returns.scans, self._voxels(points), self._patch_size)
        on_plane = np.flatnonzero(patches.numbers >= 0)
        normals = patches.normals[patches.numbers[on_plane]]
        away = np.sign(np.einsum("ij,ij->i", normals, self.returns.derivatives[on_plane, RANGE]))
        distances = np.full(len(points), np.nan)
        distances[on_plane] = -away * patches.distances[on_plane]
        return Residuals(distances, self.returns.beams)

    def _points(self, offsets: np.ndarray) -> np.ndarray:
        returns = self.returns
        points = np.empty((len(returns.points), 3))
        by_point = (returns.points, returns.derivatives, returns.ranges, returns.beams, returns.scans, returns.times)
        _place(*by_point, offsets, self._pose_corrections, points)
        return points

    def _voxels(self, points: np.ndarray) -> np.ndarray:
        return VoxelGrid(self._patch_size).add(points @ _R_GRID_WINDOW.T)

    def _without_poses(self, system: np.ndarray) -> NormalEquations:
        count = self._pose_corrections.size
        information = np.tile(_POSE_SIGMAS**-2, len(self._pose_corrections))
        coupling = system[:count, count:].copy()
        coupling[:, -1] += information * self._pose_corrections.ravel()
        self._pose_response = np.linalg.solve(system[:count, :count] + np.diag(information), coupling)
        reduced = system[count:-1, count:] - coupling[:, :-1].T @ self._pose_response
        return NormalEquations(reduced[:, :-1], reduced[:, -1])


@kernel
def _place(
    points: np.ndarray,
    derivatives: np.ndarray,
    ranges: np.ndarray,
    beams: np.ndarray,
    scans: np.ndarray,
    times: np.ndarray,
    offsets: np.ndarray,
    pose_corrections: np.ndarray,
    placed: np.ndarray,
) -> None:
    """Offsets and pose corrections are small, so they act to first order. A scan turns about its sensor."""
    kinds = derivatives.shape[1]
    for i in range(len(points)):
        correction = pose_corrections[scans[i]]
        for a in range(3):
            b = (a + 1) % 3
            c = (a + 2) % 3
            turn_b = correction[3 + b] + times[i] * correction[9 + b]
            turn_c = correction[3 + c] + times[i] * correction[9 + c]
            shift = correction[a] + times[i] * correction[6 + a]
            shift += ranges[i] * (turn_b * derivatives[i, RANGE, c] - turn_c * derivatives[i, RANGE, b])
            for kind in range(kinds):
                shift += derivatives[i, kind, a] * offsets[kind, beams[i]]
            placed[i, a] = points[i, a] + shift


@kernel
def _accumulate(
    points: np.ndarray,
    rays: np.ndarray,
    derivatives: np.ndarray,
    ranges: np.ndarray,
    beams: np.ndarray,
    scans: np.ndarray,
    times: np.ndarray,
    patch_numbers: np.ndarray,
    distances: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    normals: np.ndarray,
    tangents: np.ndarray,
    max_slide: float,
    pose_count: int,
    system: np.ndarray,
    plane_terms: np.ndarray,
    plane_hessians: np.ndarray,
) -> None:
    """Add each point's row to the upper triangle of `system`, and to its plane's blocks.

    A row is taken where the ray meets the plane. At the measured point it would share that point's noise, and the
    solution would flatten the scene to make the noise smaller.
    """
    kinds = derivatives.shape[1]
    beam_count = (len(system) - 1 - pose_count) // kinds
    row = np.empty(_POSE_SIZE + kinds + 1)
    columns = np.empty(_POSE_SIZE + kinds + 1, np.uint32)
    plane_row = np.empty(3)
    for i in range(len(points)):
        patch = patch_numbers[i]
        if patch < 0:
            continue
        cosine = normals[patch, 0] * rays[i, 0] + normals[patch, 1] * rays[i, 1] + normals[patch, 2] * rays[i, 2]
        if abs(cosine) < _MIN_INCIDENCE_COSINE or abs(distances[i]) > max_slide * abs(cosine):
            continue
        slide = -distances[i] / cosine

        row[:] = 0
        plane_row[0], plane_row[1], plane_row[2] = 0.0, 0.0, 1.0
        for a in range(3):
            b = (a + 1) % 3
            c = (a + 2) % 3
            row[a] = normals[patch, a]
            row[3 + a] = (ranges[i] + slide) * (rays[i, b] * normals[patch, c] - rays[i, c] * normals[patch, b])
            row[6 + a] = times[i] * row[a]
            row[9 + a] = times[i] * row[3 + a]
            for kind in range(kinds):
                lever = 1 + slide / ranges[i] if kind in (ELEVATION, AZIMUTH) else 1.0
                row[_POSE_SIZE + kind] += lever * derivatives[i, kind, a] * normals[patch, a]
            for axis in range(2):
                plane_row[axis] += (points[i, a] + slide * rays[i, a] - centres[patch, a]) * tangents[patch, axis, a]
        row[-1] = distances[i]
        for k in range(_POSE_SIZE):
            columns[k] = scans[i] * _POSE_SIZE + k
        for kind in range(kinds):
            columns[_POSE_SIZE + kind] = pose_count + kind * beam_count + beams[i]
        columns[-1] = len(system) - 1

        for j in range(len(row)):
            weighted = weights[i] * row[j]
            for k in range(j, len(row)):
                system[columns[j], columns[k]] += weighted * row[k]
            for axis in range(3):
                plane_terms[patch, axis, columns[j]] += weighted * plane_row[axis]
        for j in range(3):
            for k in range(3):
                plane_hessians[patch, j, k] += weights[i] * plane_row[j] * plane_row[k]
