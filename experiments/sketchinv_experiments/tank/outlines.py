"""Objects as closed curves z(t) = Σ c_k exp(ikt) in the complex plane, run anticlockwise.

c₀ is the center and |c₁| about the radius. c₋₁ makes an ellipse, c₋₂ a triangle, c₋₃ a square and
c₂ a dent, so a few terms go a long way.
"""

from functools import cache

import numpy as np

from sketchinv._checks import Array

HIGHEST = 7  # enough for a star of six points
ORDERS = np.array([0, 1, *(k for k in range(-HIGHEST, HIGHEST + 1) if k not in (0, 1))])


@cache
def waves(n_points: int) -> Array:
    """exp(ikt) at equal steps of t, (n_points, len(ORDERS)). Times the c_k, they give the curve."""
    return np.exp(2j * np.pi * np.outer(np.arange(n_points) / n_points, ORDERS))


def circle(center: complex, radius: float) -> Array:
    return np.append([center, radius], np.zeros(ORDERS.size - 2, complex))


def through(points: Array) -> Array:
    """The c_k that best follow a closed polygon, whose last point repeats its first."""
    if np.sum((points[:-1].conj() * points[1:]).imag) < 0:
        points = points[::-1]
    lengths = np.append(0, np.cumsum(abs(np.diff(points))))
    even = np.interp(np.linspace(0, lengths[-1], 128, endpoint=False), lengths, points)
    return np.fft.fft(even)[ORDERS] / even.size


def area(outline: Array) -> float:
    return float(np.pi * ORDERS @ abs(outline) ** 2)


class Cover:
    """How much of each point's neighborhood, of radius `blur`, lies inside an outline.

    The outline is the level ½ of this function. It is the object's indicator convolved with the
    kernel (1 − r²/blur²)², which the divergence theorem turns into an integral along the curve.
    So it is smooth in the c_k, however coarse the points.

    Attributes
    ----------
    near, shares
        The indices of the points that the object may reach, and their shares, from 0 to 1.
    n_terms
        Of all their integrals together.
    """

    def __init__(self, outline: Array, points: Array, blur: float) -> None:
        top_speed = abs(waves(32) @ (ORDERS * outline)).max()
        self._waves = waves(int(np.clip(4 * np.pi * top_speed / blur, 16, 320)))
        curve = self._waves @ outline
        self._steps = self._waves @ (1j * ORDERS * outline) * (2 * np.pi / curve.size)
        inside = np.ones(points.size, bool)
        for along, of in ((points.real, curve.real), (points.imag, curve.imag)):
            inside &= (along > of.min() - blur) & (along < of.max() + blur)
        self.near = np.flatnonzero(inside)
        x = curve.real - points.real[self.near, None]
        y = curve.imag - points.imag[self.near, None]
        squares = np.maximum(x * x + y * y, 1e-8 * blur**2)
        self._depths, self._blur = np.maximum(1 - squares / blur**2, 0), blur
        pulls = (1 - self._depths * self._depths * self._depths) / squares
        winding = ((pulls * x) @ self._steps.imag - (pulls * y) @ self._steps.real) / (2 * np.pi)
        self.shares = winding.clip(0, 1)
        self._unclipped, self.n_terms = winding == self.shares, squares.size

    def slopes(self) -> Array:
        """The derivatives of `shares` in ``outline.view(float)``."""
        outward = (-3j / (np.pi * self._blur**2) * self._steps)[:, None] * self._waves.conj()
        return (self._depths**2 @ outward.view(float)) * self._unclipped[:, None]
