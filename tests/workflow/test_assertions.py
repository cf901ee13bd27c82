import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from sketchinv_workflow.chapter import assertions


@pytest.fixture
def failure_of(monkeypatch, tmp_path):
    """Runs a cell as a kernel would, and returns what it raised."""
    settings = Config(HistoryManager={"enabled": False})
    shell = InteractiveShell(config=settings, ipython_dir=str(tmp_path), user_ns={})
    monkeypatch.setattr(assertions, "get_ipython", lambda: shell)
    assertions.explain_assertions()
    assertions.explain_assertions()
    shell.run_cell("import numpy as np\ngain, steps = 1.25, [1, 2, 4]")
    yield lambda cell: shell.run_cell(cell).error_in_exec
    shell.restore_sys_module_state()
    shell.cleanup()


@pytest.mark.parametrize(
    ("cell", "named"),
    [
        ("assert 2 * gain < steps[1]", ["2 * gain is 2.5", "steps[1] is 2"]),
        ("assert np.allclose(np.array(steps), gain)", ["is [1 2 4]", "gain is 1.25"]),
        ("assert all(n < 2 * gain for n in steps)", ["n is 4"]),
        ("def f(x):\n    assert not gain or 0 < x < 1\nf(3)", ["x is 3"]),
        ("assert not steps", ["not steps"]),
        ("assert gain < 1, 'my own words'", ["my own words"]),
    ],
)
def test_a_failed_assertion_names_what_it_compared(failure_of, cell, named):
    error = failure_of(cell)
    assert isinstance(error, AssertionError)
    assert all(words in str(error) for words in named), error


def test_an_assertion_evaluates_no_more_than_it_did(failure_of):
    assert failure_of("assert steps.pop() == 4 or undefined > 0") is None
    assert failure_of("assert len(steps) == 2") is None
