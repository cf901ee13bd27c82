"""Fit the outlines of a given set of objects, and say how probable the data are under that set.

The size of what is unexplained is learned anew after every few steps. It starts large, which keeps
the misfit smooth while the outlines are far off, and falls as they close in.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from sketchinv._checks import Array
from sketchinv.solvers.fit import fit
from sketchinv_field.tank.imaging import Imaging
from sketchinv_field.tank.scene import N_PARAMETERS, Prediction, Scene

WIGGLE = 0.15  # the usual one
WIGGLE_WEIGHT = 2.0  # how many coefficients that belief is worth
LEAST_MOTTLE = 1e-3  # no real tank has been explained better
N_ROUNDS, LEAST_GAIN = 10, 3.0
SHAPE = slice(4, -1)  # an object's parameters after its center and size, without its contrast


def refine(imaging: Imaging, scene: Scene, most_work: float, rival: float = np.inf) -> Scene:
    """The scene of least cost within `N_ROUNDS` rounds.

    It stops early once a round gains less than `LEAST_GAIN`, or too little to catch up with the
    cost `rival`, or once the `imaging` has done `most_work`.
    """
    prediction = Prediction(imaging, scene)
    scene = best = _learn(imaging, scene, prediction)
    for _ in range(N_ROUNDS):
        if imaging.work > most_work:
            break
        before = scene.cost
        scene, prediction = _step(imaging, scene, prediction)
        scene = _learn(imaging, scene, prediction)
        best = min(best, scene, key=lambda candidate: candidate.cost)
        if before - scene.cost < max(LEAST_GAIN, (scene.cost - rival) / 5):
            break
    return best


def sharpened(imaging: Imaging, scene: Scene) -> Scene:
    """The scene fitted as if less were unexplained, and odd shapes were likelier.

    This frees an outline that stays round only because its own misfit passes for error.
    """
    objects = tuple(replace(item, wiggle=max(item.wiggle, 0.4)) for item in scene.objects)
    scene = replace(scene, objects=objects, mottle=scene.mottle / 3)
    prediction = Prediction(imaging, scene)
    for _ in range(2):
        scene, prediction = _step(imaging, scene, prediction)
    return scene


def _step(imaging: Imaging, scene: Scene, prediction: Prediction) -> tuple[Scene, Prediction]:
    """Two Gauss–Newton steps, with the errors and the prior held."""
    known = {scene.parameters.tobytes(): prediction}

    def at(parameters: Array) -> Prediction:
        if parameters.tobytes() not in known:
            known[parameters.tobytes()] = Prediction(imaging, scene.at(parameters))
        return known[parameters.tobytes()]

    mean, std = scene.prior()
    result = fit(
        lambda parameters: np.append(at(parameters).data, at(parameters).trespass),
        np.append(imaging.data, np.zeros_like(prediction.trespass)),
        np.append(scene.errors(imaging), np.ones_like(prediction.trespass)),
        mean,
        jacobian=lambda parameters: np.vstack(at(parameters).slopes),
        roughness=np.diag(1 / std),
        rule="fixed",
        alpha=1,
        start=scene.parameters,
        tolerance=0.02,
        max_iterations=2,
    )
    return scene.at(result.model), at(result.model)


def _learn(imaging: Imaging, scene: Scene, prediction: Prediction) -> Scene:
    """Update the errors and the wiggles by MacKay's rule, and the cost by Laplace's approximation."""
    sources = np.array([np.ones(imaging.data.size), imaging.spreads])
    squares = (imaging.data - prediction.data) ** 2

    def posterior() -> tuple[Array, Array, Array]:
        mean, std = scene.prior()
        design = prediction.slopes[0] * std / scene.errors(imaging)[:, None]
        factor = cholesky(design.T @ design + np.eye(std.size), lower=True)
        return design, factor, ((scene.parameters - mean) / std) ** 2

    for _ in range(2):
        design, factor, sizes = posterior()
        root = solve_triangular(factor, np.eye(len(factor)), lower=True)
        free = np.maximum(1 - ((design @ root.T) ** 2).sum(axis=1), 1e-6)
        levels = np.array([scene.noise, scene.mottle]) ** 2
        for _ in range(4):
            variances = levels @ sources
            levels *= (sources @ (squares / variances**2)) / (sources @ (free / variances))
            levels = np.maximum(levels, [1, LEAST_MOTTLE**2])
        taken, determined = (
            values[1:].reshape(-1, N_PARAMETERS)[:, SHAPE].sum(axis=1)
            for values in (sizes, 1 - (root**2).sum(axis=0))
        )
        objects = tuple(
            replace(item, wiggle=_wiggle(item.wiggle**2 * size, number))
            for item, size, number in zip(scene.objects, taken, determined, strict=True)
        )
        scene = replace(scene, objects=objects, noise=levels[0] ** 0.5, mottle=levels[1] ** 0.5)

    _, factor, sizes = posterior()
    variances = scene.errors(imaging) ** 2
    ratios = (WIGGLE / np.array([item.wiggle for item in scene.objects])) ** 2
    cost = np.sum(np.log(variances) + squares / variances) + np.sum(prediction.trespass**2)
    cost += np.sum(sizes + 2 * np.log(factor.diagonal()))
    cost += WIGGLE_WEIGHT * np.sum(ratios - 1 - np.log(ratios))
    return replace(scene, cost=float(cost))


def _wiggle(squares: float, n_determined: float) -> float:
    return ((WIGGLE_WEIGHT * WIGGLE**2 + squares) / (WIGGLE_WEIGHT + n_determined)) ** 0.5
