"""Finite differences against exact derivatives, where a step in proportion to the value fails."""

import numpy as np
import pytest

from sketchinv.solvers.derivatives import UserFunction

TIMES = np.linspace(0, 4, 30)


def differenced(function, value):
    differences, model = UserFunction("f", function, None, 1), np.array([float(value)])
    values = function(model)
    return differences, differences.derivative(model, values, abs(values))[:, 0]


@pytest.mark.parametrize(("value", "unit"), [(0, 1e-9), (0, 1e9), (1e-12, 1), (2.46e6, 1)])
def test_the_step_follows_the_scale_and_not_the_value(value, unit):
    differences, column = differenced(lambda x: np.sin(TIMES + (x - value) / unit), value)
    np.testing.assert_allclose(column * unit, np.cos(TIMES), atol=1e-4)
    assert differences.is_smooth()


@pytest.mark.parametrize("odd_entry", [lambda x: x, lambda x: [1e14]])
def test_one_tiny_or_huge_entry_does_not_set_the_step(odd_entry):
    _, column = differenced(lambda x: np.append(np.exp(x * TIMES), odd_entry(x)), 1e-12)
    np.testing.assert_allclose(column[:-1], TIMES, atol=1e-4)


def test_round_off_is_measured_and_the_step_lengthened():
    def rounded(x):
        return np.exp(-x * TIMES).round(7)

    model, exact = np.array([0.7]), -TIMES * np.exp(-0.7 * TIMES)
    differences, column = differenced(rounded, 0.7)
    assert abs(column - exact).max() > 0.1 and not differences.is_smooth()
    assert differences.find_round_off(model, rounded(model))
    column = differences.derivative(model, rounded(model), rounded(model))[:, 0]
    np.testing.assert_allclose(column, exact, atol=2e-3)


def test_a_function_defined_at_one_point_is_named():
    with pytest.raises(ValueError, match="not finite on either side of parameter 0"):
        differenced(lambda x: np.where(x == 1, x, np.nan), 1)
