"""The causes of differences, from reruns with something changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sketchinv_workflow.chapter.measured import Measured
from sketchinv_workflow.chapter.showing import readable
from sketchinv_workflow.claims import differs


@dataclass(frozen=True)
class Change:
    """A rerun with something changed.

    Attributes
    ----------
    words
        What was changed, to follow the word "with".
    cause
        The cause that it stands for, if it brings a row into range.
    values
        The rows of the ledger as the rerun gives them, by id.
    remark
        What else a reader of that cause must know.
    """

    words: str
    cause: str
    values: Mapping[str, Measured]
    remark: str = ""

    def outside(self) -> list[str]:
        """The rows that differ under this change, without the name of their paper."""
        return [key.partition(".")[2] for key, value in self.values.items() if differs(key, value)]


def account(identifier: str, changes: Sequence[Change], notebook: str) -> dict[str, str]:
    """The note and the cause for a row. The first change that brings it into range is the cause."""
    tried = [change for change in changes if identifier in change.values]
    for change in tried:
        if not differs(identifier, value := change.values[identifier]):
            others = ", ".join(change.outside()) or "none"
            note = (
                f"With {change.words} it is {readable(value)}, within the range ({notebook}; "
                f"changes tried there: {len(tried)}). Rows out of range under that change: {others}."
            )
            return {"note": f"{note} {change.remark}".strip(), "cause": change.cause}
    values = "; ".join(f"{readable(c.values[identifier])} with {c.words}" for c in tried)
    return {"note": f"It stays out of range in {notebook}: {values}.", "cause": "unknown"}
