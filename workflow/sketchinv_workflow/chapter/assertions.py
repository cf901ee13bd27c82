"""Make a notebook's bare assertions name the values that they compared, when they fail."""

import ast
from typing import Any

import numpy as np
from IPython.core.getipython import get_ipython

from sketchinv_workflow.chapter.showing import readable

_NAME = "_assertion"  # of the `_Operands` in the notebook's namespace
_COMPARING = ("isclose", "allclose", "array_equal")


def explain_assertions() -> None:
    """Rewrite the assertions in the cells that this kernel runs from now on."""
    shell = get_ipython()
    if shell is None:
        return
    shell.user_ns[_NAME] = _Operands()
    if not any(isinstance(rewriter, _Rewriter) for rewriter in shell.ast_transformers):
        shell.ast_transformers.append(_Rewriter())


class _Operands:
    """What the running assertion has compared so far, by source text."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {}

    def begin(self) -> bool:
        self._values.clear()
        return True

    def keep(self, source: str, value: Any) -> Any:
        self._values[source] = value
        return value

    def message(self, source: str) -> str:
        lines = [f"    {name} is {_brief(value)}" for name, value in self._values.items()]
        return "\n".join([source, *lines])


class _Rewriter(ast.NodeTransformer):
    def visit_Assert(self, node: ast.Assert) -> ast.Assert:
        if node.msg is None:
            node.msg = _call("message", ast.Constant(ast.unparse(node.test)))
            node.test = ast.BoolOp(ast.And(), [_call("begin"), _Keeper().visit(node.test)])
        return ast.fix_missing_locations(node)


class _Keeper(ast.NodeTransformer):
    """Passes both sides of each comparison through `_Operands.keep`."""

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        node.left, *node.comparators = map(_kept, (node.left, *node.comparators))
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if getattr(node.func, "attr", None) not in _COMPARING:
            return self.generic_visit(node)
        node.args = list(map(_kept, node.args))
        return node


def _kept(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.Constant | ast.Starred):
        return node
    return _call("keep", ast.Constant(ast.unparse(node)), node)


def _call(method: str, *arguments: ast.expr) -> ast.Call:
    function = ast.Attribute(ast.Name(_NAME, ast.Load()), method, ast.Load())
    return ast.Call(function, list(arguments), [])


def _brief(value: Any) -> str:
    if hasattr(value, "__array__") and np.ndim(value):
        value = np.array2string(np.asarray(value), precision=6, threshold=12)
        return " ".join(value.split())
    return readable(value, 7)[:200]
