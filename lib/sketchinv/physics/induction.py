"""What a ground conductivity meter reads above a layered earth.

The response is the full quasi-static one, not its low-induction-number limit: the air insulates,
the permeability is that of free space, and displacement currents are neglected.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import libdlf
import numpy as np
from numpy.typing import ArrayLike

from sketchinv._checks import Array, finite_array, one_of, positive

PERMEABILITY = 4e-7 * np.pi  # H/m
SIEMENS_PER_MILLISIEMENS = 1e-3

# The order of the Bessel function, and the power of the wavenumber, in each Hankel transform.
_TRANSFORMS = {"vertical": (0, 2), "horizontal": (1, 1), "perpendicular": (1, 2)}
# A wave that has decayed by exp(-this) on its way down and back adds nothing to a reading.
_NEGLIGIBLE_DECAY = 30.0
# Wavenumbers times layers times profiles per block: work arrays of this size stay in the cache.
_BLOCK = 12000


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

    Notes
    -----
    With u_k = √(λ² + iωμs_k) and t_k = tanh(d_k u_k), the admittance climbs from the half-space by
    Y_k = u_k (Y_{k+1} + u_k t_k) / (u_k + Y_{k+1} t_k), and the surface reflects
    R = (λ − Y_0) / (λ + Y_0). Vertical dipoles a distance r apart at height h read
    −(4r / ωμ) Im ∫ R λ² exp(−2λh) J₀(λr) dλ; the other orientations differ in the Bessel function
    and the power of λr. The integrals use the 101-point filter of Key (2009). R does not depend on
    height or orientation, so coils that share a spacing and a frequency share its evaluation.
    """

    def __init__(self, coils: Sequence[Coil], thicknesses: ArrayLike) -> None:
        self.coils = tuple(coils)
        if not self.coils:
            raise ValueError("coils is empty")
        self.thicknesses = np.zeros(0)
        if np.size(thicknesses):
            self.thicknesses = finite_array("thicknesses", thicknesses, (None,))
            positive("the least of the thicknesses", self.thicknesses.min())
        self.tops = np.concatenate([[0.0], np.cumsum(self.thicknesses)])

        base, *bessel = libdlf.hankel.key_101_2009()
        pairs = sorted({(coil.spacing, coil.frequency) for coil in self.coils})
        wavenumbers = np.concatenate([base / spacing for spacing, _ in pairs])
        omega_mu = np.repeat([2 * np.pi * f * PERMEABILITY for _, f in pairs], base.size)
        induction = omega_mu * SIEMENS_PER_MILLISIEMENS
        weights = np.zeros((len(self.coils), len(pairs), base.size))
        for row, coil in zip(weights, self.coils, strict=True):
            order, power = _TRANSFORMS[coil.orientation]
            decay = np.exp(-2 * base * coil.height / coil.spacing)
            kernel = -4 * bessel[order] * base**power * decay / coil.spacing**2
            row[pairs.index((coil.spacing, coil.frequency))] = kernel

        # In ascending order, the wavenumbers that reach a layer are a leading slice.
        ascending = np.argsort(wavenumbers)
        self._wavenumbers = wavenumbers[ascending, None]
        self._weights = (weights.reshape(len(self.coils), -1) / induction)[:, ascending]
        reach = [
            max(1, int(np.sum(2 * wavenumbers * top < _NEGLIGIBLE_DECAY))) for top in self.tops
        ]
        # Those slices, end to end, so that one array operation serves all the layers.
        self._ends = [0, *np.cumsum(reach).tolist()]
        self._layers = np.repeat(np.arange(self.tops.size), reach)
        rows = np.concatenate([ascending[:size] for size in reach])
        self._squares, self._induction = wavenumbers[rows, None] ** 2, induction[rows, None]
        self._round_trip = -2 * np.append(self.thicknesses, 0)[self._layers, None]

    def readings(self, conductivity: ArrayLike) -> Array:
        """Apparent conductivities, (..., n_coils), of profiles (..., n_layers); both in mS/m.

        Negative conductivities are accepted, since an unconstrained inversion may pass through
        them.
        """
        shape, blocks = self._blocks(conductivity)
        values = [(self._weights @ self._reflection(block).imag).T for block in blocks]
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
        width = max(1, _BLOCK // self._layers.size)
        starts = range(0, columns.shape[1], width)
        return profiles.shape[:-1], [columns[:, start : start + width] for start in starts]

    def _reflection(self, profiles: Array, tape: list[tuple[Array, Array]] | None = None) -> Array:
        """R, (n_wavenumbers, n_profiles).

        `tape` receives each layer's ∂Y_k/∂s_k and ∂Y_k/∂Y_{k+1}, from the bottom up. The second
        covers only the wavenumbers that reach the layer below.
        """
        below = np.empty((0, profiles.shape[1]), dtype=complex)
        roots = _root(self._squares, self._induction * profiles[self._layers])
        decays = _exponential(roots[: self._ends[-2]], self._round_trip[: self._ends[-2]])
        for layer in reversed(range(self.tops.size)):
            start, end, deep = self._ends[layer], self._ends[layer + 1], len(below)
            admittance = roots[start:end]
            u, decay = admittance[:deep], decays[start : start + deep]
            down, up = u + below, (u - below) * decay
            total = down + up
            ratio = (down - up) / total
            if tape is not None:
                thickness = self.thicknesses[layer] if deep else 0.0
                by_conductivity = 0.5j * self._induction[start:end] / admittance
                gain = 4 * u / total**2
                by_conductivity[:deep] *= ratio + gain * (thickness * down * up - below * decay)
                tape.append((by_conductivity, gain * u * decay))
            u *= ratio
            below = admittance
        return (self._wavenumbers - below) / (self._wavenumbers + below)

    def _derivatives(self, profiles: Array) -> Array:
        """The chain rule from the surface down, (n_profiles, n_coils, n_layers)."""
        tape: list[tuple[Array, Array]] = []
        chain = -((1 + self._reflection(profiles, tape)) ** 2) / (2 * self._wavenumbers)
        columns = []
        for by_conductivity, by_below in reversed(tape):
            columns.append(self._weights[:, : len(chain)] @ (chain * by_conductivity).imag)
            chain = chain[: len(by_below)] * by_below
        return np.transpose(columns)


def _root(real: Array, imaginary: Array) -> Array:
    """√(real + i·imaginary) for real > 0. Real arithmetic is several times faster than NumPy's."""
    root = np.empty(imaginary.shape, dtype=complex)
    twice = np.sqrt(2 * (np.sqrt(real**2 + imaginary**2) + real))
    np.multiply(twice, 0.5, out=root.real)
    np.divide(imaginary, twice, out=root.imag)
    return root


def _exponential(value: Array, factor: Array) -> Array:
    """exp(factor·value), with one half-angle tangent in place of a sine and a cosine."""
    result = np.empty_like(value)
    tangent = np.tan(0.5 * factor * value.imag)
    square = tangent**2
    size = np.exp(factor * value.real) / (1 + square)
    np.multiply(size, 1 - square, out=result.real)
    np.multiply(size, 2 * tangent, out=result.imag)
    return result
