"""The EM-38 problem of Mead and Hammerquist (2013), with conductivities in mS/m.

It is Example 10.2 of Aster, Borchers and Thurber, Parameter Estimation and Inverse Problems, third
edition: 18 readings at nine heights, over ten layers and a half-space.
"""

from typing import Any

import numpy as np

from sketchinv._checks import Array, positive
from sketchinv.solvers.fit import FitResult, fit
from sketchinv_experiments.soil.induction import SIEMENS_PER_MILLISIEMENS, Coil, Sounding

NOISE_STD = 0.1
HEIGHTS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1, 1.5)  # m
COILS = [Coil(dipole, 1.0, 14600.0, h) for dipole in ("vertical", "horizontal") for h in HEIGHTS]
METER = Sounding(COILS, np.full(10, 0.2))
TRUTH = np.array([100.0, 95, 90, 95, 100, 130, 160, 200, 250, 310, 360])
READINGS = METER.readings(TRUTH)
PRIOR = np.full(TRUTH.size, 200.0)
ROUGHNESS = {"identity": None, "smooth": np.diff(np.eye(TRUTH.size), 2, axis=0)}

# The textbook weighs models in S/m against residuals that it does not divide by the noise.
TEXTBOOK_WEIGHT = SIEMENS_PER_MILLISIEMENS / NOISE_STD


def occam_weights(low: float = 1e-20, high: float = 1.0, noise_std: float = NOISE_STD) -> Array:
    """The textbook's hundred candidates for α, from `low` to `high` in its units.

    Like the textbook, it leaves out those whose normal matrix has a condition of 10¹⁵ or more. That
    is judged once, at the prior, where the least eigenvalue is close to α².
    """
    weights = TEXTBOOK_WEIGHT * np.geomspace(low, high, 100)
    least = 1e-15 * np.linalg.norm(METER.jacobian(PRIOR) / NOISE_STD, 2) ** 2
    return weights[weights**2 > least] * (NOISE_STD / positive("noise_std", noise_std))


# mead2013 Algorithms 2 and 4 as arguments of `fit`.
ALGORITHMS: dict[str, dict[str, Any]] = {
    "chi2": {"rule": "chi2", "method": "levenberg-marquardt", "damping": 0.01},
    "occam": {
        "rule": "occam",
        "method": "gauss-newton",
        "alphas": occam_weights(),
        "prior": np.zeros(TRUTH.size),
        "start": PRIOR,
        "tolerance": 5e-3,
        "max_iterations": 30,
    },
}


def damped_steps(tolerance: float, damping: float, prior: Array = PRIOR) -> dict[str, Any]:
    """mead2013 Algorithm 4's steps as arguments of `fit`: until one is under `tolerance` × ‖prior‖."""
    stopping = {"tolerance": 0, "step_tolerance": tolerance * float(np.linalg.norm(prior))}
    return {"method": "levenberg-marquardt", "damping": damping, **stopping}


def occam_options(noise_std: float, max_steps: int, capped: bool = True) -> dict[str, Any]:
    """mead2013 Algorithm 2 as arguments of `invert`. Unless `capped`, α goes four decades higher."""
    weights = occam_weights(noise_std=noise_std)
    if not capped:
        weights = np.append(weights, occam_weights(1, 1e20, noise_std)[1:21])
    changes = {"alphas": weights, "noise_std": noise_std, "max_iterations": max_steps}
    return ALGORITHMS["occam"] | changes


def noisy_readings(rng: np.random.Generator) -> Array:
    """The true profile's readings with one draw of the noise."""
    return READINGS + NOISE_STD * rng.standard_normal(len(COILS))


def invert(
    readings: Array,
    roughness: str,
    prior: Array = PRIOR,
    noise_std: float = NOISE_STD,
    **options: Any,
) -> FitResult:
    """Run `fit` with one of `ROUGHNESS`. Its rules are unguarded, as in mead2013."""
    return fit(
        METER.readings,
        readings,
        noise_std,
        prior,
        jacobian=METER.jacobian,
        roughness=ROUGHNESS[roughness],
        **{"guard": False} | options,
    )
