"""All that the many-source solvers know about a PDE.

The data are ``receivers.T @ inverse(A(m)) @ sources``, with A(m) a square matrix that depends on
the model vector m. Fields, sources and receivers are the columns of (n_nodes, k) arrays.
"""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from sketchinv._checks import Array


class System(Protocol):
    """The discretized PDE A(m) at one model, ready to solve.

    The solvers count one solve per column passed to `solve` or `solve_transposed`. The other two
    methods must solve nothing.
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


def system_at(physics: "Physics", model: Array) -> System:
    """``physics(model)``, once it is known to have the methods of a `System`."""
    system = physics(model)
    for name in ("solve", "solve_transposed", "perturb", "correlate"):
        if not hasattr(system, name):
            raise ValueError(
                f"physics returned a {type(system).__name__}, which has no method {name}"
            )
    return system


Physics = Callable[[Array], System]
"""Takes a model of shape (n_parameters,) and returns its `System`. A class will do."""


@runtime_checkable
class Penalty(Protocol):
    """A regularization term that is added to the misfit."""

    def value(self, model: Array, /) -> float:
        """Return the term at `model`."""

    def linearize(self, model: Array, /) -> tuple[Array, Any]:
        """Return its gradient, and a positive semidefinite matrix that stands in for its Hessian."""
