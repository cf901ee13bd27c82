"""What a ground conductivity meter reads above a layered earth.

The response is the full quasi-static one, not its low-induction-number limit: the air insulates,
the permeability is that of free space, and displacement currents are neglected.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import libdlf
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.special import factorial, ive

from sketchinv._checks import Array, count, finite_array, one_of, positive

PERMEABILITY = 4e-7 * np.pi  # H/m
SIEMENS_PER_MILLISIEMENS = 1e-3

# The order of the Bessel function, and the power of the wavenumber, in each Hankel transform.
_TRANSFORMS = {"vertical": (0, 2), "horizontal": (1, 1), "perpendicular": (1, 2)}
# A wave that has decayed by exp(-this) on its way down and back adds nothing to a reading.
_NEGLIGIBLE_DECAY = 30.0
# Wavenumbers times profiles per block: work arrays of this size stay in the cache.
_BLOCK = 6000
# This many terms give a layer's matrix to round-off while ωμσd² stays below the limit.
_N_TERMS, _SERIES_LIMIT = 9, 0.25
_SPLINE_DEGREE = 7


@dataclass(frozen=True)
class Coil:
    """A transmitter and a receiver at the same height.

    Attributes
    ----------
    orientation
        Of the magnetic dipoles: "vertical" (also called HCP), "horizontal" (VCP), or
        "perpendicular" (PRP: a vertical transmitter and a receiver that points away from it).
    spacing, frequency, height
        In m, Hz, and m above the ground.
    """

    orientation: str
    spacing: float
    frequency: float
    height: float = 0.0

    def __post_init__(self) -> None:
        one_of("coil orientation", self.orientation, _TRANSFORMS)
        positive("coil spacing", self.spacing)
        positive("coil frequency", self.frequency)
        if not 0 <= self.height < np.inf:
            raise ValueError(f"coil height must be finite and not negative, got {self.height!r}")


class Sounding:
    """Readings of several coils at one station, as a function of the layers' conductivities.

    Parameters
    ----------
    coils
        One per reading.
    thicknesses
        Of the layers, in m, from the top. A half-space lies below the last, so a profile has one
        more conductivity than there are thicknesses.
    per_decade
        To trade accuracy for speed, evaluate the ground's response at only this many wavenumbers
        a decade, shared by all spacings, and interpolate. With 16, readings over soil
        move by up to about a part in 10⁴.

    Notes
    -----
    At wavenumber λ, a layer of thickness d and conductivity σ has u = √(λ² + iωμσ). The electric
    field E and the magnetic field H = −E′/λ climb through it by

        E ← E cosh ud + H (λ/u) sinh ud,    H ← H cosh ud + E (u/λ) sinh ud,

    from H/E = u/λ in the half-space, and the surface reflects R = (E − H) / (E + H). Vertical
    dipoles a distance r apart at height h read −(4r / ωμ) Im ∫ R λ² exp(−2λh) J₀(λr) dλ; the other
    orientations differ in the Bessel function and the power of λr. The integrals use the 101-point
    filter of Key (2009). R does not depend on height or orientation, so coils that share a spacing
    and a frequency share its evaluation.

    The three factors in that step are power series in σ, whose coefficients do not depend on the
    profile. For a layer thinner than a third of its skin depth, one matrix product sums them.
    """

    def __init__(
        self, coils: Sequence[Coil], thicknesses: ArrayLike, *, per_decade: int | None = None
    ) -> None:
        self.coils = tuple(coils)
        if not self.coils:
            raise ValueError("coils is empty")
        self.thicknesses = np.zeros(0)
        if np.size(thicknesses):
            self.thicknesses = finite_array("thicknesses", thicknesses, (None,))
            positive("the least of the thicknesses", self.thicknesses.min())
        self.tops = np.concatenate([[0.0], np.cumsum(self.thicknesses)])

        wavenumbers, frequencies, weights = _filter(self.coils)
        if per_decade is not None:
            density = count("per_decade", per_decade)
            wavenumbers, frequencies, weights = _thinned(wavenumbers, frequencies, weights, density)
        # In ascending order, the wavenumbers that reach a layer are a leading slice.
        ascending = np.argsort(wavenumbers)
        wavenumbers = wavenumbers[ascending, None]
        induction = 2 * np.pi * frequencies[ascending] * PERMEABILITY * SIEMENS_PER_MILLISIEMENS
        self._weights = weights[:, ascending] / induction
        self._wavenumbers = wavenumbers
        self._strength = induction[:, None] / wavenumbers**2  # (u/λ)² = 1 + iσ times this
        reaches = 2 * wavenumbers * self.tops < _NEGLIGIBLE_DECAY
        self._reach, self._deepest = reaches.sum(axis=0).tolist(), reaches.sum(axis=1) - 1
        self._series = [
            _series(wavenumbers[:n] * thickness, induction[:n, None] * thickness**2)
            for n, thickness in zip(self._reach[1:], self.thicknesses, strict=True)
        ]
        self._largest_in_series = _SERIES_LIMIT / (induction.max() * self.thicknesses**2)

    def readings(self, conductivity: ArrayLike) -> Array:
        """Apparent conductivities, (..., n_coils), of profiles (..., n_layers); both in mS/m.

        Negative conductivities are accepted, since an unconstrained inversion may pass through
        them.
        """
        shape, blocks = self._blocks(conductivity)
        fields = map(self._surface_fields, blocks)
        values = [(self._weights @ ((e - h) / (e + h)).imag).T for e, h in fields]
        return np.concatenate(values).reshape(*shape, len(self.coils))

    def jacobian(self, conductivity: ArrayLike) -> Array:
        """Derivatives of the readings by the conductivities, (..., n_coils, n_layers)."""
        shape, blocks = self._blocks(conductivity)
        values = np.concatenate([self._derivatives(block) for block in blocks])
        return values.reshape(*shape, len(self.coils), self.tops.size)

    def _blocks(self, conductivity: ArrayLike) -> tuple[tuple[int, ...], list[Array]]:
        """The batch shape, and the profiles as the columns of a few blocks."""
        profiles = np.atleast_1d(np.asarray(conductivity, dtype=float))
        if profiles.shape[-1] != self.tops.size or not profiles.size:
            raise ValueError(
                f"conductivity has shape {profiles.shape}, expected (..., {self.tops.size}): "
                "one value per layer and one for the half-space"
            )
        columns = np.ascontiguousarray(profiles.reshape(-1, self.tops.size).T)
        width = max(1, _BLOCK // self._wavenumbers.size)
        starts = range(0, columns.shape[1], width)
        return profiles.shape[:-1], [columns[:, start : start + width] for start in starts]

    def _surface_fields(
        self, profiles: Array, tape: list[tuple[Array, Array, Array]] | None = None
    ) -> tuple[Array, Array]:
        """E and H, (n_wavenumbers, n_profiles), up to a common factor.

        Each wavenumber starts in the deepest layer that it reaches, as if that were the half-space.
        For each layer from the bottom up, `tape` receives E and H at its base, and the square of
        the factor by which the step through it is scaled against overflow.
        """
        magnetic = _root_of_one_plus_i(self._strength * profiles[self._deepest])
        electric = np.ones_like(magnetic)
        thin = (abs(profiles[:-1]).max(axis=1) <= self._largest_in_series).tolist()
        powers = np.ones((sum(thin), _N_TERMS, profiles.shape[1]), dtype=complex)
        powers[:, 1:] = 1j * profiles[:-1][thin, None]
        unused = list(powers.cumprod(axis=1).view(float))
        for layer in reversed(range(self.thicknesses.size)):
            n = self._reach[layer + 1]
            if thin[layer]:
                coefficients, scale = self._series[layer]
                factors = (coefficients @ unused.pop()).view(complex)
                cosine, over, times = factors[:n], factors[n : 2 * n], factors[2 * n :]
            else:
                ratio = _root_of_one_plus_i(self._strength[:n] * profiles[layer])
                exponent = -2 * self.thicknesses[layer] * self._wavenumbers[:n] * ratio
                sine = -np.expm1(exponent) / 2
                cosine, over, times, scale = 1 - sine, sine / ratio, sine * ratio, 1 - 2 * sine
            e, h = electric[:n], magnetic[:n]
            if tape is not None:
                tape.append((e.copy(), h.copy(), scale))
            over *= h
            times *= e
            e *= cosine
            e += over
            h *= cosine
            h += times
        return electric, magnetic

    def _derivatives(self, profiles: Array) -> Array:
        """(n_profiles, n_coils, n_layers), by ∂R/∂σ = −2iωμ ∫ E² dz / λ(E + H)² over each layer."""
        tape: list[tuple[Array, Array, Array]] = []
        electric, magnetic = self._surface_fields(profiles, tape)
        chain, columns = -1j * self._strength / (electric + magnetic) ** 2, []
        product = electric * magnetic
        for layer, n in enumerate(self._reach):
            square = 1 + 1j * self._strength[:n] * profiles[layer]
            integral = chain * product  # times 2λ (u/λ)²
            if tape:
                e, h, scale = tape.pop()
                chain, product = chain[: len(e)] * scale, e * h
                length = self.thicknesses[layer] * self._wavenumbers[: len(e)]
                integral[: len(e)] += chain * (length * (square[: len(e)] * e**2 - h**2) - product)
            columns.append(self._weights[:, :n] @ (integral / square).imag)
        return np.transpose(columns)


def _filter(coils: Sequence[Coil]) -> tuple[Array, Array, Array]:
    """The wavenumbers and frequencies at which R is needed, and each coil's weights on Im R."""
    base, *bessel = libdlf.hankel.key_101_2009()
    pairs = sorted({(coil.spacing, coil.frequency) for coil in coils})
    weights = np.zeros((len(coils), len(pairs), base.size))
    for row, coil in zip(weights, coils, strict=True):
        order, power = _TRANSFORMS[coil.orientation]
        decay = np.exp(-2 * base * coil.height / coil.spacing)
        kernel = -4 * bessel[order] * base**power * decay / coil.spacing**2
        row[pairs.index((coil.spacing, coil.frequency))] = kernel
    wavenumbers = np.concatenate([base / spacing for spacing, _ in pairs])
    frequencies = np.repeat([frequency for _, frequency in pairs], base.size)
    return wavenumbers, frequencies, weights.reshape(len(coils), -1)


def _thinned(
    wavenumbers: Array, frequencies: Array, weights: Array, per_decade: int
) -> tuple[Array, Array, Array]:
    """The same filter on fewer wavenumbers: λ²R is bounded and smooth in log λ, so a spline does."""
    parts = []
    for frequency in np.unique(frequencies):
        own = frequencies == frequency
        logs = np.log10(wavenumbers[own])
        size = max(_SPLINE_DEGREE, round(per_decade * np.ptp(logs))) + 1
        nodes = np.linspace(logs.min(), logs.max(), size)
        spline = make_interp_spline(nodes, np.diag(100**nodes), _SPLINE_DEGREE)
        parts.append(
            (10**nodes, np.full(size, frequency), weights[:, own] / 100**logs @ spline(logs))
        )
    nodes, frequencies, weights = map(np.hstack, zip(*parts, strict=True))
    return nodes, frequencies, weights


def _series(depth: Array, induction: Array) -> tuple[Array, Array]:
    """A layer's three factors as series in iσ, scaled by exp(−λd), and the square of that scale.

    `depth` is λd and `induction` is ωμd², as columns (n, 1). The coefficients of cosh ud,
    (λ/u) sinh ud and (u/λ) sinh ud are stacked, (3n, n_terms). The k-th derivative of sinh(√w)/√w
    at w = a² is i_k(a) / (2a)^k, with i_k a modified spherical Bessel function.
    """
    k = np.arange(-1, _N_TERMS)
    derivatives = ive(k + 0.5, depth) * np.sqrt(np.pi / 2 / depth) / (2 * depth) ** k
    before, sine, k = derivatives[:, :-1], derivatives[:, 1:], k[1:]
    times = depth * sine + k * before / depth
    coefficients = np.array([before / 2, depth * sine, times]) * induction**k / factorial(k)
    return coefficients.reshape(-1, _N_TERMS), np.exp(-2 * depth)


def _root_of_one_plus_i(value: Array) -> Array:
    """√(1 + i·value). Real arithmetic is several times faster than NumPy's complex root."""
    root = np.empty(value.shape, dtype=complex)
    twice = np.sqrt(2 * np.sqrt(1 + value**2) + 2)
    np.multiply(twice, 0.5, out=root.real)
    np.divide(value, twice, out=root.imag)
    return root
