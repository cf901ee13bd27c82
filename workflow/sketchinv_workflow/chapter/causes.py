"""The causes of differences, from reruns with something changed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sketchinv_workflow.chapter.measured import Measured
from sketchinv_workflow.chapter.showing import readable
from sketchinv_workflow.claims import differs

RARE = 0.05  # chance is a cause if at least this share of our runs lies as far out as the paper's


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
    second_opinion
        The same rows by another statistic, such as a median for a mean, which must be in range too.
    """

    words: str
    cause: str
    values: Mapping[str, Measured]
    remark: str = ""
    second_opinion: Mapping[str, Measured] | None = None

    def mends(self, identifier: str) -> bool:
        both = self.values, self.second_opinion or self.values
        return not any(differs(identifier, values[identifier]) for values in both)

    def outside(self, among: Collection[str] | None = None) -> list[str]:
        """The rows, of all or `among` some, that differ under this change; without their paper's name."""
        rows = (key for key in self.values if among is None or key in among)
        return [key.partition(".")[2] for key in rows if differs(key, self.values[key])]


def share_as_far_out(ours: pd.Series, published: float) -> float:
    """The share of our values that lie at `published` or beyond it, as seen from their median."""
    return float(np.mean(ours >= published if published > ours.median() else ours <= published))


def account(
    identifier: str, changes: Sequence[Change], notebook: str, held: Collection[str] | None = None
) -> dict[str, str]:
    """The note and the cause for a row that differs.

    If several changes that the text allows each mend it, the paper does not determine it. Otherwise
    the cause is such a change, or failing that the first that departs from the text. The note names
    the reproduced rows, `held`, that a cause breaks; if they are not known, all that it leaves out of range.
    """
    tried = [change for change in changes if identifier in change.values]
    mending = [change for change in tried if change.mends(identifier)]
    if not mending:
        values = "; ".join(f"{readable(c.values[identifier])} with {c.words}" for c in tried)
        note = f"No change that we tried in {notebook} brings it into range: {values}."
        return {"note": note, "cause": "unknown"}
    causes = [c for c in mending if not c.cause.startswith("departure")] or mending[:1]
    sentences = [f"Changes that bring it into range: {len(mending)} of {len(tried)} ({notebook})."]
    for change in causes:
        broken = ", ".join(change.outside(held))
        price = f", but these are then out of range: {broken}" if broken else ""
        value = readable(change.values[identifier])
        sentences += [f"With {change.words} it is {value}{price}.", change.remark]
    cause = causes[0].cause if len(causes) == 1 else "the paper does not determine it"
    return {"note": " ".join(filter(None, sentences)), "cause": cause}
