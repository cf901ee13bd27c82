"""The published tables, scored as if they were our runs, must give what their papers say of them."""

import numpy as np
import pandas as pd
import pytest

from sketchinv_experiments.resistivity import scores_2014, scores_2015
from sketchinv_experiments.resistivity.examples_2014 import METHODS
from sketchinv_workflow.chapter.causes import share_as_far_out
from sketchinv_workflow.claims import definitions, differs

ROWS = definitions()
NO_COUNTS = {"model_error": 1.0, "iterations": 5, "largest_sample": 8, "cross_validation": 0}


def as_run(identifier, **labels):
    return {"nominal_solves": float(ROWS[identifier]["published"]), **labels, **NO_COUNTS}


def test_the_table_of_2014_passes_the_rows_on_its_costs():
    runs = pd.DataFrame(
        as_run(scores_2014.count_id(k, method), example=k, method=method)
        for k in scores_2014.EXAMPLES
        for method in METHODS
    )
    found = scores_2014.scores(runs, 512)
    not_in_the_table = {"ex3.iterations", "ex3.half", "f12.level_set"}
    assert {row.partition(".")[2] for row in found if differs(row, found[row])} == not_in_the_table
    assert float(found["roosta2014.ex1.saving"]) == pytest.approx(86490 / 3788)
    expected = np.sqrt(2239 * 2295) / (1561 * 1431 * 2279 * 1618) ** 0.25
    assert float(found["roosta2014.ex1.tsvd"]) == pytest.approx(expected)


def test_the_tables_of_2015_pass_the_rows_on_their_costs():
    runs = {
        example: pd.DataFrame(
            as_run(row, method=method, sample_sizes=[1, 2])
            for method, row in scores_2015.count_ids(example).items()
        )
        for example in ("E.1", "E.2")
    }
    found = scores_2015.scores(runs, 3969)
    not_in_the_tables = {"f4.s49_error", "f6.s49_error", "f8.growth"}
    assert {row.partition(".")[2] for row in found if differs(row, found[row])} == not_in_the_tables
    assert float(found["roosta2015.aggressive.cheaper"]) == pytest.approx(1, abs=0.005)


def test_cells_are_drawn_independently_and_a_tail_is_counted_away_from_the_median():
    tables = scores_2014.single_run_tables(pd.DataFrame({"a": [1, 2, 3, 4], "b": [1, 2, 3, 4]}))
    for published, exact in [(4, 1 / 16), (1 / 3, 2 / 16), (5, 0)]:
        share = share_as_far_out(tables.a / tables.b, published)
        assert share == pytest.approx(exact, abs=4 * np.sqrt(exact / len(tables)))
