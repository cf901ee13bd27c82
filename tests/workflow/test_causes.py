from sketchinv_workflow.chapter.causes import Change, account
from sketchinv_workflow.chapter.measured import Measured
from sketchinv_workflow.claims import explained

FIRST, SECOND = "roosta2015.t1.i", "roosta2015.t1.ii"  # both in range from about 2,000 to 8,000


def change(name, first, second):
    values = {FIRST: Measured(first), SECOND: Measured(second)}
    return Change(name, f"departure from the text: {name}", values)


def test_the_first_departure_that_mends_a_row_is_its_cause_and_names_what_it_breaks():
    changes = [change("a", 9000, 9000), change("b", 5000, 100), change("c", 4000, 4000)]
    found = account(FIRST, changes, "paper/notebook")
    assert found["cause"] == "departure from the text: b"
    assert "5,000" in found["note"] and "2 of 3" in found["note"]
    assert found["note"].endswith("out of range: t1.ii.")


def test_a_row_that_nothing_mends_is_unknown_and_lists_what_was_tried():
    found = account(SECOND, [change("a", 9000, 9000), change("b", 5000, 100)], "paper/notebook")
    assert found["cause"] == "unknown" and "9,000 with a; 100 with b" in found["note"]


def test_causes_are_joined_for_a_row_that_differs_and_left_off_one_that_does_not():
    causes = [{"note": "One.", "cause": "chance"}, {"note": "Two.", "cause": "unknown"}]
    differing, reproduced = (
        explained({"verdict": verdict, "note": ""}, None, causes)
        for verdict in ("differs", "reproduced")
    )
    assert (differing["note"], differing["cause"]) == ("One. Two.", "chance")
    assert (reproduced["note"], reproduced["cause"]) == ("", "")
