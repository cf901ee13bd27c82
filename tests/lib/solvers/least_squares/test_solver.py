"""Most problems are from Moré, Garbow and Hillstrom's test set."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.linalg import hilbert
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sketchinv import least_squares
from sketchinv.solvers.least_squares.trust_region import METHODS, SUFFICIENT, Spectrum

MEYER = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744]
MEYER += [8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872]


def watson(x):
    powers = (np.arange(1, 30) / 29)[:, None] ** np.arange(len(x))
    inner = powers[:, :-1] @ (np.arange(1, len(x)) * x[1:]) - (powers @ x) ** 2 - 1
    return [*inner, x[0], x[1] - x[0] ** 2 - 1]


def brown_dennis(x, t=np.arange(1, 21) / 5):  # noqa: B008
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def decays(x, t=np.linspace(0, 1.15, 24)):  # noqa: B008
    exact = np.exp(-np.outer(t, [1, 3, 5])) @ [0.0951, 0.8607, 1.5576]
    return np.exp(-np.outer(t, x[1::2])) @ x[::2] - exact.round(5)


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def rosenbrock_jacobian(x):
    return np.array([[-20 * x[0], 10], [-1, 0]])


TEN = np.arange(1, 11)
PROBLEMS = {
    "Rosenbrock": (rosenbrock, [-1.2, 1]),
    "Powell, badly scaled": (
        lambda x: [1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001],
        [0, 1],
    ),
    "Brown, badly scaled": (lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1]),
    "Beale": (lambda x: [1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** TEN[:3]), [1, 1]),
    "Jennrich and Sampson": (
        lambda x: 2 + 2 * TEN - np.exp(np.outer(TEN, x)).sum(axis=1),
        [0.3, 0.4],
    ),
    "a plateau": (lambda x: np.exp(x) - [2, 3], [100.0, 1]),
    "Meyer": (
        lambda x: x[0] * np.exp(x[1] / (50 + 5 * np.arange(16) + x[2])) - MEYER,
        [0.02, 4000, 250],
    ),
    "Powell, singular": (
        lambda x: [
            x[0] + 10 * x[1],
            5**0.5 * (x[2] - x[3]),
            (x[1] - 2 * x[2]) ** 2,
            10**0.5 * (x[0] - x[3]) ** 2,
        ],
        [3, -1, 0, 1],
    ),
    "Brown and Dennis": (brown_dennis, [25, 5, -5, -1]),
    "Watson": (watson, np.zeros(9)),
    "three decays": (decays, [1.2, 0.3, 5.6, 5.5, 6.5, 7.6]),
    "Hilbert": (lambda x: hilbert(8) @ (x - 1), np.zeros(8)),
    "rank one": (lambda x: TEN * (TEN[:5] @ x) - 1, np.ones(5)),
    "underdetermined": (lambda x: [x @ x - 1], [1, 2, 3]),
    "partly undefined": (lambda x: np.log(x) + 8, [5.0]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_classic_problems_end_as_low_as_scipy(name, method):
    residual, start = PROBLEMS[name]
    with np.errstate(all="ignore"):
        peer = optimize.least_squares(
            residual, start, x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=1e-14, max_nfev=2000
        )
    result = least_squares(residual, start, method=method)
    assert result.converged, result.stop_reason
    assert np.sum(np.square(residual(result.model))) <= 2 * peer.cost * (1 + 1e-6) + 1e-18


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1e-30, 1, 1e30])
@pytest.mark.parametrize("units", [(1e-12, 1e9), (1e15, 1)])
def test_units_do_not_matter(method, size, units):
    result = least_squares(
        lambda x: size * rosenbrock(x / units), np.multiply(units, [-1.2, 1]), method=method
    )
    assert result.converged
    np.testing.assert_allclose(result.model, units, rtol=1e-8)


@pytest.mark.parametrize("exact", [True, False])
def test_calls_are_counted_and_the_misfit_never_rises(exact):
    calls = []
    result = least_squares(
        lambda x: calls.append("r") or rosenbrock(x),
        [-1.2, 1],
        jacobian=(lambda x: calls.append("J") or rosenbrock_jacobian(x)) if exact else None,
    )
    assert result.cost.function_evaluations == calls.count("r")
    assert not exact or result.cost.jacobian_evaluations == calls.count("J")
    assert np.all(np.diff([row["misfit"] for row in result.history]) <= 0)


def test_each_way_of_stopping_is_told_apart():
    early = least_squares(rosenbrock, [-1.2, 1], target=0.5)
    assert early.converged
    assert early.history[-1]["misfit"] <= 0.5 < early.history[-2]["misfit"]
    failures = {
        "above the target": least_squares(*PROBLEMS["rank one"], target=1e-3),
        "in 3 iterations": least_squares(rosenbrock, [-1.2, 1], max_iterations=3),
        "stalled": least_squares(rosenbrock, [-1.2, 1], jacobian=lambda x: -rosenbrock_jacobian(x)),
    }
    for words, result in failures.items():
        assert not result.converged
        assert words in result.stop_reason


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("end", [50, 100])
def test_a_parameter_far_below_its_start_is_not_round_off(method, end):
    t = np.linspace(0, end, 51)
    data = 5 * np.exp(0.03 * t) + 0.1 * np.random.default_rng(0).standard_normal(51)
    result = least_squares(lambda x: x[0] * np.exp(x[1] * t) - data, [1, 1], method=method)
    assert result.converged
    np.testing.assert_allclose(result.model, [5, 0.03], rtol=0.02)


@pytest.mark.parametrize(
    "residual",
    [lambda x: hilbert(2) @ x, np.square, np.sin, lambda x: np.exp(hilbert(2) @ x) - 1],
)
@pytest.mark.parametrize("start", [[1, 0], [0.3, -0.7]])
def test_a_solution_of_zero_is_reached(residual, start):
    result = least_squares(residual, start)
    assert result.converged
    np.testing.assert_allclose(result.model, 0, atol=1e-7)


def test_a_start_with_no_slope_is_not_a_minimum():
    result = least_squares(lambda x: x[0] * (1 - np.exp(-x[1] * TEN)) - 3, [0, 0])
    assert not result.converged
    assert "Jacobian is zero" in result.stop_reason


TIMES = np.linspace(0, 4, 50)
DECAY = 3 * np.exp(-0.7 * TIMES) + 0.01 * np.random.default_rng(0).standard_normal(50)


@pytest.mark.parametrize("side", [1, -1])
def test_differences_give_the_steps_of_the_true_jacobian(side):
    """Beyond the start the residual is undefined on one side, so both directions are used."""

    def residual(x):
        return rosenbrock(x) if side * (x[1] - 1) <= 0 else np.full(2, np.nan)

    start = [-1.2 if side > 0 else 1.2, 1]
    exact, differenced = (
        least_squares(residual, start, jacobian=jacobian, max_iterations=4)
        for jacobian in (rosenbrock_jacobian, None)
    )
    assert exact.history[-1]["misfit"] < 0.9 * np.sum(rosenbrock(start) ** 2)
    np.testing.assert_allclose(differenced.model, exact.model, rtol=1e-5)


@pytest.mark.parametrize("jacobian", [None, lambda x: -3 * TIMES * np.exp(-x * TIMES)])
def test_a_number_is_a_start(jacobian):
    result = least_squares(
        lambda x: 3 * np.exp(-x * TIMES) - 3 * np.exp(-0.7 * TIMES), 1.0, jacobian=jacobian
    )
    assert result.converged
    assert result.model == pytest.approx([0.7])
    assert least_squares(lambda x: x[0] ** 2 - 2, 1).model == pytest.approx([2**0.5])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [[1, 1], [10, 0.1]])
@pytest.mark.parametrize(
    "predict",
    [
        lambda x: x[0] * np.exp(-x[1] * pd.Series(TIMES, dtype="float32")),
        lambda x: x[0] * np.exp(-x[1] * TIMES).astype("float32").astype(float),
        lambda x: (x[0] * np.exp(-x[1] * TIMES)).round(6),
    ],
)
def test_round_off_hidden_in_a_double_precision_output_is_found(method, start, predict):
    peer = optimize.least_squares(lambda x: x[0] * np.exp(-x[1] * TIMES) - DECAY, start)
    result = least_squares(lambda x: predict(x) - DECAY, start, method=method)
    assert result.converged, result.stop_reason
    np.testing.assert_allclose(result.model, peer.x, rtol=5e-5)


SHAPES = {
    "pulse": lambda t, x: x[0] * np.exp(-(((t - x[1]) / x[2]) ** 2)),
    "step": lambda t, x: x[0] * np.tanh((t - x[1]) / x[2]),
    "wave": lambda t, x: x[0] * np.sin((t - x[1]) / x[2]),
}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    ("origin", "width"), [(6e4, 0.01), (2.46e6, 0.004), (1.8e9, 20), (1.8e9, 0.5), (-1.8e12, 900)]
)
def test_a_date_is_fitted_as_if_its_offset_were_removed(name, origin, width):
    shape, times = SHAPES[name], origin + width * np.linspace(-4, 4, 50)
    data = shape(times, [2, origin + 0.3 * width, width]) + np.random.default_rng(1).random(50) / 9
    start, shift = np.array([1.5, 0, 1.1 * width]), np.array([0, origin, 0])
    peer = optimize.least_squares(
        lambda x: shape(times - origin, x) - data, start, x_scale="jac", ftol=1e-14, gtol=1e-14
    )
    result = least_squares(lambda x: shape(times, x) - data, start + shift)
    assert result.converged
    assert result.history[-1]["misfit"] == pytest.approx(2 * peer.cost, rel=1e-6)
    assert result.cost.function_evaluations < 120


def only_within(residual, low, high):
    def checked(x):
        assert np.all((low <= x) & (x <= high))
        return residual(x)

    return checked


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("Rosenbrock", -np.inf, [0.5, np.inf]),
        ("Rosenbrock", [-1.2, -5], [0, 1]),  # starts in a corner
        ("Rosenbrock", -3, 3),  # no bound is reached
        ("Rosenbrock", [-2, 1], [-1, 1 + 1e-10]),  # narrower than a finite difference
        ("Brown, badly scaled", [0, 3e-6], [9e5, np.inf]),
        ("Jennrich and Sampson", 0.28, np.inf),
        ("Meyer", [0.01, 0, 0], np.inf),
        ("Brown and Dennis", [0, -np.inf, -5, -1], 25),
        ("Watson", -0.5, 0.8),
        ("partly undefined", 0.01, 10),
    ],
)
def test_bounds_give_the_minimum_that_scipy_finds(name, low, high, method):
    residual, start = PROBLEMS[name]
    tight = {"x_scale": "jac", "ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
    with np.errstate(all="ignore"):
        peer = optimize.least_squares(residual, start, bounds=(low, high), **tight)
    checked = only_within(residual, low, high)
    result = least_squares(checked, start, bounds=(low, high), method=method)
    assert result.converged, result.stop_reason
    assert np.sum(np.square(checked(result.model))) <= 2 * peer.cost * (1 + 1e-6) + 1e-18


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("seed", range(3))
def test_many_bounds_give_the_nonnegative_solution(seed, unit):
    rng = np.random.default_rng(seed)
    matrix = np.exp(-np.outer(TIMES, np.geomspace(0.1, 10, 12)))
    data = matrix @ rng.random(12) ** 8 + 0.01 * rng.standard_normal(50)
    result = least_squares(
        lambda x: matrix @ x - unit * data,
        np.zeros(12),
        jacobian=lambda x: matrix,
        bounds=optimize.Bounds(0),
    )
    assert result.converged
    np.testing.assert_allclose(result.model / unit, optimize.nnls(matrix, data)[0], atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("beyond", [np.nan, np.inf])
def test_a_region_of_nan_is_named(method, beyond):
    result = least_squares(
        lambda x: rosenbrock(x) + (beyond if x[0] > 0.5 else 0), [-1.2, 1], method=method
    )
    assert not result.converged
    assert "NaN" in result.stop_reason and "Jacobian" not in result.stop_reason


def test_a_kink_is_not_round_off():
    result = least_squares(lambda x: [1 + abs(x[0] - 2), x[1] - x[0]], [5, 1])
    assert not result.converged


@pytest.mark.parametrize("shape", [(6, 4), (6, 9)])
@pytest.mark.parametrize(
    "store",
    [
        lambda matrix: matrix.reshape(2, 3, -1),
        aslinearoperator,
        lambda matrix: LinearOperator(matrix.shape, matrix.dot),
    ],
)
def test_a_table_of_residuals_with_any_form_of_jacobian(shape, store):
    matrix, data = np.random.default_rng(0).standard_normal(shape), np.arange(6.0)
    result = least_squares(
        lambda x: (matrix @ x - data).reshape(2, 3),
        np.zeros(shape[1]),
        jacobian=lambda x: store(matrix),
    )
    assert result.converged
    best = np.linalg.lstsq(matrix, data)[0]
    np.testing.assert_allclose(matrix @ result.model, matrix @ best, atol=1e-6)


def test_a_wrong_adjoint_is_named():
    operator = LinearOperator((1, 2), lambda x: [x.sum()], lambda y: [y[0], -y[0]], dtype=float)
    with pytest.raises(ValueError, match="rmatvec is not its adjoint"):
        least_squares(lambda x: [x.sum()], [1, 1], jacobian=lambda x: operator)


@pytest.mark.parametrize("seed", range(20))
def test_steps_fill_the_radius_and_promise_enough(seed):
    rng = np.random.default_rng(seed)
    jacobian, residual = rng.normal(size=(30, 8)) * np.geomspace(1, 1e-5, 8), rng.normal(size=30)
    spectrum, radius = Spectrum.of(jacobian, residual, 1e-7), 10 ** rng.uniform(-3, 2)
    decreases = {}
    for name, rule in METHODS.items():
        factors = rule(spectrum, radius)
        step = -(factors * spectrum.lengths) @ spectrum.directions
        decreases[name] = residual @ residual - np.sum((residual + jacobian @ step) ** 2)
        assert np.linalg.norm(step) == pytest.approx(radius)
        assert spectrum.decrease(factors) == pytest.approx(decreases[name])
    assert SUFFICIENT <= decreases["tregs"] / decreases["levenberg-marquardt"] <= 1 + 1e-9


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"start": [np.nan, 1]}, "start must be finite"),
        ({"residual": lambda x: x * np.nan}, "the residual at start must be finite"),
        ({"residual": lambda x: x * 1j}, "real numbers"),
        ({"residual": lambda x: x @ x}, "not their sum of squares"),
        ({"residual": lambda x: x[:, None] - x}, "flatten it"),
        ({"residual": lambda x: x[: 1 + (x[0] == -1.2)]}, r"has shape \(1,\), expected \(2\)"),
        ({"start": np.eye(2)}, "start has shape"),
        ({"jacobian": lambda x: np.eye(3)}, "the output of jacobian has shape"),
        ({"jacobian": np.eye(2)}, "must be functions"),
        ({"residual": lambda x: np.ma.masked_less(x, 0)}, "residual has masked entries"),
        ({"method": "newton"}, "unknown method 'newton'"),
        ({"bounds": (0, 2)}, r"start between, unlike parameters \[0\]"),
        ({"bounds": ([-2, 1], [2, 1])}, "low < high"),
        ({"bounds": (np.nan, 2)}, "low < high"),
        ({"bounds": ([-2] * 3, 2)}, r"bounds must be \(low, high\)"),
        ({"bounds": 2}, r"bounds must be \(low, high\)"),
        ({"target": -1}, "target must be a positive"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        least_squares(**{"residual": rosenbrock, "start": [-1.2, 1]} | change)
