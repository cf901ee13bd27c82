"""The discretized equations against the right-hand sides that calculus gives."""

import numpy as np
import pytest
from scipy.special import erfc

from sketchinv_experiments.chi_squared.classic_problems import EQUATIONS, discretize

SIZE = 600
RIGHT_SIDES = {
    "baart": lambda s: 2 * np.sinh(s) / s,
    "phillips": lambda s: (
        (6 - abs(s)) * (1 + np.cos(np.pi * s / 3) / 2) + 4.5 / np.pi * np.sin(np.pi * abs(s) / 3)
    ),
    "deriv2": lambda s: (s**3 - s) / 6,
    "foxgood": lambda s: ((1 + s**2) ** 1.5 - s**3) / 3,
    "wing": lambda s: (np.exp(-s / 9) - np.exp(-4 * s / 9)) / (2 * s),
}
OF_A_CONSTANT = {
    "heat": lambda s: erfc(0.5 / np.sqrt(s)),
    "gravity": lambda s: 4 * (s / np.hypot(0.25, s) + (1 - s) / np.hypot(0.25, 1 - s)),
}


@pytest.mark.parametrize("name", RIGHT_SIDES | OF_A_CONSTANT)
def test_the_data_are_the_integral(name):
    matrix, truth = discretize(name, SIZE)
    s = np.linspace(*EQUATIONS[name].data_interval, 2 * SIZE + 1)[1::2]
    model = truth if name in RIGHT_SIDES else np.ones(SIZE)
    np.testing.assert_allclose(matrix @ model, (RIGHT_SIDES | OF_A_CONSTANT)[name](s), atol=2e-5)


def test_shaw_is_the_diffraction_pattern_of_a_slit():
    """Straight ahead the intensity is 4, and it vanishes where the sines add up to 1."""
    kernel = EQUATIONS["shaw"].kernel
    assert [kernel(0.0, 0.0), kernel(np.pi / 6, np.pi / 6)] == pytest.approx([4, 0])
