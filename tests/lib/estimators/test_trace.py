import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from sketchinv import estimate_trace, sample_size
from sketchinv.estimators import trace, weights

FACTOR = np.random.default_rng(0).standard_normal((4, 12)) + np.linspace(0, 2, 12)
MATRIX = FACTOR.T @ FACTOR
both_methods = pytest.mark.parametrize("method", ["gaussian", "adaptive"])


def estimate(operator, rng=1, **options):
    return estimate_trace(operator, epsilon=0.2, delta=0.1, rng=rng, **options)


def test_estimate_is_unbiased():
    rng = np.random.default_rng(2)
    values = [estimate(MATRIX, rng).value for _ in range(400)]
    standard_error = np.sqrt(2 * np.sum(MATRIX**2) / (400 * sample_size(0.2, 0.1)))
    assert abs(np.mean(values) - np.trace(MATRIX)) < 4 * standard_error


@pytest.mark.parametrize(
    "wrap", [sparse.csr_array, sparse.coo_matrix, aslinearoperator, np.ndarray.tolist]
)
def test_every_kind_of_operator_gives_the_same_estimate(wrap):
    assert estimate(wrap(MATRIX)).value == pytest.approx(estimate(MATRIX).value, rel=1e-12)


def test_blocks_are_bounded_and_change_nothing(monkeypatch):
    expected, widths = estimate(MATRIX), []

    def multiply(block):
        widths.append(block.shape[1])
        return MATRIX @ block

    monkeypatch.setattr(trace, "BLOCK_ENTRIES", 7 * 12)
    result = estimate(LinearOperator(MATRIX.shape, multiply, matmat=multiply, dtype=float))
    assert (max(widths), sum(widths)) == (7, result.n_samples)
    assert result.value == pytest.approx(expected.value, rel=1e-12)


def test_the_default_is_the_papers_mean_even_when_the_sample_exceeds_the_size():
    probes = np.random.default_rng(1).standard_normal((sample_size(0.2, 0.1), 12))
    result = estimate(MATRIX)
    assert result.n_samples == len(probes)
    assert result.value == pytest.approx(np.sum((probes @ FACTOR.T) ** 2) / len(probes), rel=1e-12)


def hermitian(size, imaginary=0):
    real, other = np.random.default_rng(4).standard_normal((2, size, size))
    factor = (real + imaginary * other) / np.arange(1, size + 1)
    return factor @ factor.conj().T


def awkward_operators(matrix):
    buffer = np.empty(len(matrix))

    def in_place(vectors):
        vectors[:] = matrix @ vectors
        return vectors

    def buffered(vector):
        return np.matmul(matrix, vector, out=buffer)

    def single(vector):
        return matrix.astype("float32") @ vector.astype("float32")

    def wrap(matvec, **more):
        return LinearOperator(matrix.shape, matvec, dtype=float, **more)

    return {
        "in place": wrap(in_place),
        "in place on blocks": wrap(in_place, matmat=in_place),
        "own buffer": wrap(buffered),
        "own buffer in a sum": 0.5 * wrap(buffered) + aslinearoperator(matrix / 2),
        "single precision": wrap(single),
        "PyLops": pylops.MatrixMult(matrix),
        "PyLops with own buffer": pylops.FunctionOperator(buffered, buffered, *matrix.shape),
    }


@both_methods
@pytest.mark.parametrize("size", [20, 300])
def test_awkward_operators_give_the_same_estimate(method, size):
    matrix = hermitian(size)
    expected = estimate(matrix, method=method)
    for name, operator in awkward_operators(matrix).items():
        result = estimate(operator, method=method)
        assert result.value == pytest.approx(expected.value, rel=1e-5), name
        assert result.n_samples == expected.n_samples, name


@both_methods
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_complex_operator_is_estimated_as_its_real_part(method, wrap):
    matrix = hermitian(200, 1j)
    value = estimate(wrap(matrix), method=method).value
    assert value == pytest.approx(estimate(matrix.real, method=method).value, rel=1e-10)
    assert value == pytest.approx(np.trace(matrix).real, rel=0.2)


@both_methods
def test_a_complex_pylops_operator_on_images(method):
    fourier = pylops.signalprocessing.FFT2D((20, 10))
    mask = pylops.Diagonal(np.arange(200.0) < 70, dtype="complex128")
    assert estimate(fourier.H @ mask @ fourier, method=method).value == pytest.approx(70, rel=0.2)


@both_methods
def test_an_iterative_solver_is_symmetric_enough(method):
    line = sparse.diags_array([-1, 2.0, -1], offsets=[-1, 0, 1], shape=(14, 14))
    laplacian = sparse.kronsum(line, line, "csr")
    inverse = LinearOperator(laplacian.shape, lambda v: cg(laplacian, v, rtol=1e-3)[0])
    expected = estimate(np.linalg.inv(laplacian.toarray()), method=method).value
    assert estimate(inverse, method=method).value == pytest.approx(expected, rel=1e-3)


@both_methods
@pytest.mark.parametrize("scale", [0, 1e-250, 1e250])
def test_the_scale_does_not_matter(method, scale):
    matrix = hermitian(300)
    expected = scale * estimate(matrix, method=method).value
    assert estimate(scale * matrix, method=method).value == pytest.approx(expected, rel=1e-9, abs=0)


@both_methods
@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (np.ones((2, 3)), "square"),
        (sparse.csr_array((0, 0)), "empty"),
        (np.full((2, 2), np.nan), "finite"),
        (sparse.csr_array(np.full((2, 2), np.nan)), "finite"),
        (lambda v: v, "wrap it"),
        (1j * np.eye(2), "Hermitian"),
        (np.array([[2, 1j], [1j, 2]]), "Hermitian"),
    ],
)
def test_bad_operators_are_named(operator, cause, method):
    with pytest.raises(ValueError, match=cause):
        estimate(operator, method=method)


@pytest.mark.parametrize(
    "operator",
    [
        np.diag([1.0, -1.0]),
        np.array([[1, 2j], [-2j, 1]]),
        1e-250 * np.diag([1.0] * 99 + [-1.0]),
        sparse.diags_array([5.0, 4, -1] + [0] * 2000),
        np.array([[1.0, 9], [0, 1]]),  # whose eigenvalues are 1
    ],
)
def test_only_the_papers_method_needs_a_semidefinite_operator(operator):
    with pytest.raises(ValueError, match=r"not positive semidefinite.*adaptive") as refusal:
        estimate(operator)
    assert "eigenvalue" not in str(refusal.value)
    value = estimate(operator, method="adaptive").value
    assert value == pytest.approx(operator.trace().real, rel=1e-9, abs=0)


@both_methods
@pytest.mark.parametrize(
    "operator",
    [np.triu(np.ones((50, 50))), sparse.eye_array(20_000) + 0.2 * sparse.eye_array(20_000, k=1)],
)
def test_a_real_operator_need_not_be_symmetric(operator, method):
    assert estimate(operator, method=method).value == pytest.approx(operator.trace(), rel=0.1)


@pytest.mark.parametrize("bad", [{"epsilon": 0}, {"delta": 1}, {"method": "hutch"}, {"rng": None}])
def test_bad_arguments_are_named(bad):
    good = {"epsilon": 0.1, "delta": 0.1, "rng": 0, "method": "adaptive"}
    with pytest.raises(ValueError, match=next(iter(bad))):
        estimate_trace(MATRIX, **good | bad)


@pytest.mark.parametrize("name", ["gaussian", "hutchinson", "subset"])
def test_weights_are_unbiased(name):
    rng, draw = np.random.default_rng(3), getattr(weights, f"{name}_weights")
    values = np.array([np.sum((FACTOR @ draw(12, 3, rng)) ** 2) for _ in range(5000)])
    standard_error = values.std(ddof=1) / np.sqrt(len(values))
    assert standard_error < 0.01 * np.trace(MATRIX)  # else the test could not see a bias
    assert abs(values.mean() - np.trace(MATRIX)) < 4 * standard_error
