"""All that the many-source solvers know about a PDE.

The data are ``receivers.T @ inverse(A(m)) @ sources``, with A(m) a square matrix that depends on
the model vector m. Fields, sources and receivers are the columns of (n_nodes, k) arrays. A and the
fields may be complex, but the model is real, and nothing here is ever conjugated.
"""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sketchinv._checks import Array, has_shape
from sketchinv.solvers.results import Solves


class System(Protocol):
    """The discretized PDE A(m) at one model, ready to solve.

    The solvers count one solve per column passed to `solve` or `solve_transposed`. The other two
    methods must solve nothing. All four get copies, which they may overwrite.

    Examples
    --------
    `Rod`, below this class, is a whole one. Its `correlate` is the adjoint of `perturb`:

    >>> system, direction, fields = Rod(np.zeros(3)), np.array([1.0, 2, 3]), np.eye(3)
    >>> print(np.sum(fields * system.perturb(direction, fields)))
    6.0
    >>> print(system.correlate(fields, fields) @ direction)
    6.0
    """

    def solve(self, sources: Array, /) -> Array:
        """Return A⁻¹ @ sources, of shape (n_nodes, k)."""

    def solve_transposed(self, sources: Array, /) -> Array:
        """Return A⁻ᵀ @ sources, of shape (n_nodes, k)."""

    def perturb(self, direction: Array, fields: Array, /) -> Array:
        """Return dA @ fields, with dA the derivative of A along `direction` (n_parameters,)."""

    def correlate(self, adjoints: Array, fields: Array, /) -> Array:
        """Return the gradient in m of ``sum(adjoints * (A(m) @ fields))``, (n_parameters,).

        This is the adjoint of `perturb` in its first argument.
        """


class Rod:
    """A `System` to copy: heat in a leaky rod, −u″ + exp(m) u = source, with an m at each node."""

    def __init__(self, model: Array) -> None:
        n, self.leak = model.size, np.exp(model)
        self.matrix = np.diag(2 + self.leak) - np.eye(n, k=1) - np.eye(n, k=-1)

    def solve(self, sources: Array) -> Array:
        return np.linalg.solve(self.matrix, sources)

    def solve_transposed(self, sources: Array) -> Array:
        return np.linalg.solve(self.matrix.T, sources)

    def perturb(self, direction: Array, fields: Array) -> Array:
        return (self.leak * direction)[:, None] * fields

    def correlate(self, adjoints: Array, fields: Array) -> Array:
        return self.leak * np.sum(adjoints * fields, axis=1)


Physics = Callable[[Array], System]
"""Takes a model of shape (n_parameters,) and returns its `System`. A class will do."""


@runtime_checkable
class Penalty(Protocol):
    """A regularization term that is added to the misfit."""

    def value(self, model: Array, /) -> float:
        """Return the term at `model`."""

    def linearize(self, model: Array, /) -> tuple[Array, Any]:
        """Return its gradient, and a positive semidefinite matrix that stands in for its Hessian."""


class CheckedSystem:
    """A `System` at `model`. It shares no array with us, checks its answers, and counts its solves.

    A class of ours that defines `perturb_measured` and `correlate_mixed` itself gets no copies, since
    it neither changes nor keeps an array. A subclass may have changed either fact, so it does.
    """

    def __init__(self, physics: Physics, model: Array, cost: Solves | None = None) -> None:
        self._system, self._shape, self._cost = physics(model.copy()), model.shape, cost or Solves()
        self._fused: Any = self._system if "perturb_measured" in vars(type(self._system)) else None
        self._copy: Callable[[Array], Array] = np.copy if self._fused is None else np.asarray
        for name in ("solve", "solve_transposed", "perturb", "correlate"):
            if not hasattr(self._system, name):
                raise ValueError(
                    f"physics returned a {type(self._system).__name__}, which has no method {name}"
                )

    def solve(self, sources: Array, /, transposed: bool = False) -> Array:
        name = "solve_transposed" if transposed else "solve"
        self._cost.performed_solves += sources.shape[1]
        fields = getattr(self._system, name)(self._copy(sources))
        return self._copy(_checked(name, fields, sources.shape, sources.dtype))

    def solve_transposed(self, sources: Array, /) -> Array:
        return self.solve(sources, transposed=True)

    def perturb(self, direction: Array, fields: Array, /) -> Array:
        change = self._system.perturb(self._copy(direction), self._copy(fields))
        return _checked("perturb", change, fields.shape, fields.dtype)

    def correlate(self, adjoints: Array, fields: Array, /) -> Array:
        gradient = self._system.correlate(self._copy(adjoints), self._copy(fields))
        return _checked("correlate", gradient, self._shape, fields.dtype)

    def perturb_measured(self, direction: Array, fields: Array, adjoints: Array, /) -> Array:
        if self._fused is None:
            return adjoints.T @ self.perturb(direction, fields)
        return self._fused.perturb_measured(direction, fields, adjoints)

    def correlate_mixed(self, mixture: Array, adjoints: Array, fields: Array, /) -> Array:
        if self._fused is None:
            return self.correlate(adjoints @ mixture, fields)
        return self._fused.correlate_mixed(mixture, adjoints, fields)


def _checked(name: str, answer: Any, shape: tuple[int, ...], kind: np.dtype) -> Array:
    """The `answer` of the method `name`, as an array of that shape and kind of number."""
    result = np.asarray(answer)
    if shape[1:] == (1,) and result.ndim == 1:  # as SciPy's spsolve answers for one column
        result = result[:, None]
    has_shape(f"the result of {name}", result, shape)
    if result.dtype.kind == "c" and kind.kind != "c":
        raise ValueError(f"{name} returned complex numbers, but the data are real")
    if result.dtype.kind != "c" and kind.kind == "c":
        raise ValueError(f"{name} returned real numbers, but the data are complex")
    return result.astype(kind, copy=False)
