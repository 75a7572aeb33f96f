"""From normal equations to beam offsets: which unknowns the data show, and the priors that keep the others small.

The unknowns are an elevation and a range offset that all beams share, each beam's own elevation, range and azimuth
offset, and one step in height between two blocks of beams. A shared azimuth or height would be a turn or a shift of
the whole sensor, which no drive shows.
"""

from typing import NamedTuple

import numpy as np

from .beam_adjustment import AZIMUTH, ELEVATION, HEIGHT, RANGE, NormalEquations

# Neighbouring points share the errors of their surface and their pose. This factor on the variance allows for that.
# It does not cover the shared offsets, which show so faintly that the scene can bias them by several sigmas.
_VARIANCE_INFLATION = 10.0
_PRIOR_SIGMAS = np.array([np.radians(0.3), 0.07, np.radians(0.3), 0.1])  # of each kind of offset, before any data
_SHARED = [ELEVATION, RANGE]
_OWN = [ELEVATION, RANGE, AZIMUTH]
_MAX_SIGMA_SHARE = 0.4  # of its prior's sigma; an unknown that is known less well than this is left alone
_NORMAL_ERROR = 0.025  # radians, of a patch's normal
_MIN_STEP_SIGMAS = 8.0  # by which a step in height must stand out
_HELD = 1e-4  # the sigma, as a share of the prior's, of a combination of unknowns that is held at zero
_TYPICAL_HEIGHT = 1.7  # metres, of a sensor above the ground
_FAR_GROUND_DIPS = np.radians([1, 5])  # of the beams below the horizon
_NEAR_GROUND_DIPS = np.radians([10, 20])
_SPREAD_ITERATIONS = 8
_MIN_SPREAD = 0.02  # as a share of the prior's sigma


class BeamFit(NamedTuple):
    """Each is (4, beams), as `Sensor.offsets`."""

    offsets: np.ndarray
    sigmas: np.ndarray
    is_estimated: np.ndarray  # false where a beam got no offset of its own


def fit_offsets(equations: NormalEquations, elevations: np.ndarray, is_level: bool) -> BeamFit:
    """Only the offsets that the data show are fitted, so a few iterations on one window do.

    `equations` are for a step from offsets of zero. `is_level` says that the spin axis hardly tilted.
    """
    equations = NormalEquations(equations.hessian / _VARIANCE_INFLATION, equations.gradient / _VARIANCE_INFLATION)
    beams = len(elevations)
    basis = _basis(beams)  # each unknown is in units of its prior's sigma
    is_free = _shown_unknowns(equations, basis, elevations, is_level)
    own = is_free[len(_SHARED) : -1].reshape(len(_OWN), beams)
    # An elevation whose beam's range is left alone also stands in for that range, so it says nothing of the others.
    is_pure = own.copy()
    is_pure[ELEVATION] &= own[RANGE]
    prior = _prior_information(elevations, is_level, is_pure)[np.ix_(is_free, is_free)]
    basis = basis[:, is_free]
    basis[:, -1] = _height_step(equations, basis, prior)

    own_kinds = np.where(is_pure, np.array(_OWN)[:, None], -1)
    own_kinds = np.concatenate([np.full(len(_SHARED), -1), own_kinds.ravel(), [-1]])[is_free]
    equations = equations.in_basis(basis)
    sigmas = np.sqrt(np.einsum("ij,ij->i", basis @ np.linalg.inv(equations.hessian + prior), basis))
    offsets = basis @ _solve_with_fitted_spreads(equations, prior, own_kinds)
    is_estimated = np.vstack([own, np.full(beams, basis[:, -1].any())])
    return BeamFit(offsets.reshape(-1, beams), sigmas.reshape(-1, beams), is_estimated)


def fit_all_offsets(
    equations: NormalEquations, elevations: np.ndarray, is_level: bool, keeps_correction: bool
) -> tuple[np.ndarray, BeamFit]:
    """The likeliest offsets, to iterate on; and the fit that leaves alone those that the data do not show.

    Every beam's elevation and range is an unknown here. One that is held at zero passes its own error on to the
    beams that share its surfaces. With `keeps_correction`, the offsets leave the elevation of all beams as it is, and
    how far the scans bend a path.
    """
    equations = NormalEquations(equations.hessian / _VARIANCE_INFLATION, equations.gradient / _VARIANCE_INFLATION)
    beams = len(elevations)
    basis = _basis(beams)
    is_shown = _shown_unknowns(equations, basis, elevations, is_level)
    is_shown[_SHARED.index(ELEVATION)] &= not keeps_correction
    own = is_shown[len(_SHARED) : -1].reshape(len(_OWN), beams)
    is_own_free = own.copy()
    is_own_free[[ELEVATION, RANGE]] = True
    is_free = np.concatenate([is_shown[: len(_SHARED)], is_own_free.ravel(), [True]])
    prior = _prior_information(elevations, is_level, is_own_free)[np.ix_(is_free, is_free)]
    basis = basis[:, is_free]
    basis[:, -1] = _height_step(equations, basis, prior)
    equations = equations.in_basis(basis)
    if keeps_correction:
        pattern = _bending(elevations) @ basis
        held = np.outer(pattern, pattern) / (pattern @ pattern + 1e-30) / _HELD**2
        equations = NormalEquations(equations.hessian + held, equations.gradient)

    own_kinds = np.concatenate([np.full(len(_SHARED), -1), np.repeat(_OWN, beams), [-1]])[is_free]
    unknowns = _solve_with_fitted_spreads(equations, prior, own_kinds)
    sigmas = np.sqrt(np.einsum("ij,ij->i", basis @ np.linalg.inv(equations.hessian + prior), basis))
    shown = _without_unshown(unknowns, equations.hessian, is_shown[is_free], _stand_ins(own)[is_free])
    is_estimated = np.vstack([own, np.full(beams, basis[:, -1].any())])
    fit = BeamFit((basis @ shown).reshape(-1, beams), sigmas.reshape(-1, beams), is_estimated)
    return (basis @ unknowns).reshape(-1, beams), fit


def _bending(elevations: np.ndarray) -> np.ndarray:
    """For each offset, the metres by which one unit of it lifts level ground far off against that near by.

    Odometry's drift in pitch goes with that. It is also what a drive shows least: bowl-shaped scans fit a bent path
    nearly as well as true ones fit the true path.
    """
    dips = -elevations
    weights = np.zeros(len(dips))
    for sign, (least, most) in ((1, _FAR_GROUND_DIPS), (-1, _NEAR_GROUND_DIPS)):
        is_inside = (dips > least) & (dips < most)
        weights[is_inside] = sign / max(is_inside.sum(), 1)
    lifts = np.zeros((len(_PRIOR_SIGMAS), len(dips)))
    lifts[ELEVATION] = _TYPICAL_HEIGHT / np.tan(np.maximum(dips, _FAR_GROUND_DIPS[0]))
    lifts[RANGE] = -np.sin(dips)
    lifts[HEIGHT] = 1
    return (weights * lifts).ravel()


def _stand_ins(own: np.ndarray) -> np.ndarray:
    """Among the unknowns, the elevations that are shown while their beams' ranges are not, and the other way round."""
    stands_in = np.zeros_like(own)
    stands_in[ELEVATION] = own[ELEVATION] & ~own[RANGE]
    stands_in[RANGE] = own[RANGE] & ~own[ELEVATION]
    return np.concatenate([np.zeros(len(_SHARED), bool), stands_in.ravel(), [False]])


def _without_unshown(
    unknowns: np.ndarray, hessian: np.ndarray, is_shown: np.ndarray, stands_in: np.ndarray
) -> np.ndarray:
    """The others become zero, and the stand-ins make up for that as far as they can."""
    shown = unknowns * is_shown
    information = hessian[np.ix_(stands_in, stands_in)] + np.eye(stands_in.sum())
    shown[stands_in] += np.linalg.solve(information, hessian[stands_in] @ (unknowns - shown))
    return shown


def _shown_unknowns(
    equations: NormalEquations, basis: np.ndarray, elevations: np.ndarray, is_level: bool
) -> np.ndarray:
    """Those of which the data say clearly more than the prior does, and than the errors of the normals would.

    An offset that slides points along their surfaces does not show: elevation on walls, azimuth on the ground. Noisy
    normals pretend otherwise, the more so the longer the drive, so a small sigma is not enough.
    """
    beams = len(elevations)
    diagonal = equations.hessian.diagonal().reshape(-1, beams)
    # About what each offset's information would be if it moved all points straight off their surfaces.
    of_angles = diagonal[ELEVATION] + diagonal[AZIMUTH]
    of_lengths = diagonal[RANGE] + diagonal[HEIGHT]
    pretended = (_NORMAL_ERROR * _PRIOR_SIGMAS[_OWN, None]) ** 2 * [of_angles, of_lengths, of_angles]
    floor = 1 + np.concatenate([np.zeros(len(_SHARED)), pretended.ravel(), [0]])

    prior = _prior_information(elevations, is_level, np.ones((len(_OWN), beams), bool))
    covariance = np.linalg.inv(equations.in_basis(basis).hessian + prior + np.diag(floor - 1))
    is_shown = _well_known(covariance * np.sqrt(np.outer(floor, floor)))
    is_shown[-1] = True  # the step in height has a test of its own
    return is_shown


def _basis(beams: int) -> np.ndarray:
    """From the unknowns to the offsets. The last column, for the step in height, is empty."""
    shared = np.repeat(np.diag(_PRIOR_SIGMAS)[:, _SHARED], beams, axis=0)
    own = np.kron(np.diag(_PRIOR_SIGMAS)[:, _OWN], np.eye(beams))
    return np.column_stack([shared, own, np.zeros(len(own))])


def _prior_information(elevations: np.ndarray, is_level: bool, counted: np.ndarray) -> np.ndarray:
    """Unit variances, with the beams' own offsets held to a mean of zero. `counted` says which, for each kind.

    On a level drive, a scene that is a little taller fits as well under a fan of beams that is a little wider.
    That widening is held at zero too, or the sensor's other faults would decide it.
    """
    beams = len(elevations)
    held = [(kind, np.ones(beams)) for kind in _OWN]
    if is_level:
        widening = np.sin(2 * elevations)
        held.append((ELEVATION, widening - widening.mean()))
    information = np.eye(len(_SHARED) + len(_OWN) * beams + 1)
    for kind, pattern in held:
        own = slice(len(_SHARED) + kind * beams, len(_SHARED) + (kind + 1) * beams)
        weights = pattern * counted[kind]
        if weights.any():
            information[own, own] += np.outer(weights, weights) / (weights @ weights) / _HELD**2
    return information


def _height_step(equations: NormalEquations, basis: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The column for a step in height between the upper and the lower half of the beams; zeros unless it stands out.

    The HDL-64E has two blocks of lasers, one above the other, and some drivers forget that. A height for each beam
    cannot be fitted: on the ground it looks like a range.
    """
    beams = len(basis) // len(_PRIOR_SIGMAS)
    is_above = np.arange(beams) < beams // 2
    step = np.zeros(len(basis))
    step[HEIGHT * beams :] = _PRIOR_SIGMAS[HEIGHT] * (is_above - is_above.mean())
    # Only the part of the step counts that the other unknowns cannot mimic.
    mimicked = np.linalg.solve(equations.in_basis(basis).hessian + prior, basis.T @ equations.hessian @ step)
    remainder = step - basis @ mimicked
    significance = abs(equations.gradient @ remainder) / np.sqrt(step @ equations.hessian @ remainder + 1)
    return step if significance >= _MIN_STEP_SIGMAS else np.zeros(len(basis))


def _well_known(covariance: np.ndarray) -> np.ndarray:
    """The worst known unknown is held at zero, and then the next. Of two that show only together, one stays free."""
    covariance = covariance.copy()
    is_known = np.ones(len(covariance), bool)
    while covariance.diagonal().max() > _MAX_SIGMA_SHARE**2:
        worst = covariance.diagonal().argmax()
        is_known[worst] = False
        covariance -= np.outer(covariance[worst], covariance[worst]) / covariance[worst, worst]
    return is_known


def _solve_with_fitted_spreads(equations: NormalEquations, prior: np.ndarray, own_kinds: np.ndarray) -> np.ndarray:
    """The spread of each kind of own offset is fitted too, by MacKay's evidence updates.

    Where the beams that see much agree in elevation, those that see only ground are then taken to agree as well.
    """
    spreads = np.ones(len(prior))
    prior_variances = np.linalg.inv(prior).diagonal()
    for _ in range(_SPREAD_ITERATIONS):
        covariance = np.linalg.inv(equations.hessian + prior / np.outer(spreads, spreads))
        unknowns = -covariance @ equations.gradient
        measured_shares = prior_variances - covariance.diagonal() / spreads**2
        for kind in _OWN:
            own = own_kinds == kind
            degrees_of_freedom = measured_shares[own].sum()
            if degrees_of_freedom > 1e-3:
                spreads[own] = max(np.sqrt(unknowns[own] @ unknowns[own] / degrees_of_freedom), _MIN_SPREAD)
    return unknowns
