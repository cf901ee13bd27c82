"""What a notebook of the book calls to get its studies, and to show and hand over its results."""

import re
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd
from IPython.display import display

from sketchinv._checks import count, one_of
from sketchinv_workflow import claims
from sketchinv_workflow.chapter.archive import decode, encode
from sketchinv_workflow.chapter.causes import Change, account
from sketchinv_workflow.chapter.measured import as_measured
from sketchinv_workflow.chapter.record import DIGITS, TOLERANCE, Record
from sketchinv_workflow.chapter.showing import heading, readable, title_of
from sketchinv_workflow.chapter.studies import Study, Trial
from sketchinv_workflow.chapter.study_runs import InWorkflow, by_hand
from sketchinv_workflow.notebooks import NUMBERED, default_parameters
from sketchinv_workflow.project import committed_entry, notebook_path

if TYPE_CHECKING:  # Matplotlib is slow to import, and a shard draws nothing
    from matplotlib.figure import Figure

PIXELS_PER_INCH = 100  # on the page, whatever the picture's own resolution


class Chapter(Record):
    """The link between a notebook, named "paper/notebook", and the workflow.

    `namespace` is the notebook's ``globals()``, where the current values of its parameters are read.
    Every output has a plain-text form with its rounded numbers, which is what nbval compares.
    """

    screen_dpi = 120

    def __init__(self, notebook: str, namespace: Mapping[str, Any]) -> None:
        super().__init__()
        self._notebook, self._namespace = notebook, namespace
        self._names = list(default_parameters(notebook_path(notebook)))
        self._committed = committed_entry(notebook).get("parameters")
        self._workflow = InWorkflow(self._job) if self._job else None

    @property
    def as_published(self) -> bool:
        """Whether the parameters are the paper-scale ones. Only then is anything compared."""
        return self._job["judged"] if self._job else self._parameters() == self._committed

    def study(self, name: str, trial: Trial, n_trials: int, seed: int) -> list[Any]:
        """Return ``trial(index, rng)`` for each index below `n_trials`.

        Run by hand, it loads the stored study if the parameters and `trial` are unchanged. The cells
        that it needs must be tagged "study": a shard runs those alone, and gets only its own trials.
        """
        if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
            raise ValueError(f"a study's name becomes a file's, so {name!r} will not do")
        count("the number of trials", n_trials)
        study = Study(name, trial, n_trials, seed, self._parameters())
        if self._workflow:
            trials, stamps = self._workflow.run(study)
            self._note("studies", name, {"n_trials": n_trials, **stamps})
            origin = f"The workflow computed the study “{name}”."
        else:
            trials, origin = by_hand(self._notebook, study)
        self._say(f"<small>{origin}</small>", f"Study {name}: {n_trials} trials")
        return decode(trials)

    def picture(self, figure: "Figure", caption: str) -> None:
        """Show a picture that teaches, and is no item of the gallery."""
        from sketchinv_workflow.chapter.style import render

        self._show_figure("", render(figure, self.screen_dpi), caption, {}, DIGITS)

    def say(self, text: str) -> None:
        """Show a sentence, in Markdown, that holds computed numbers."""
        self._say(text, text)

    def show(
        self,
        values: pd.DataFrame | Mapping[str, Any],
        *,
        digits: int = DIGITS,
        headings: Mapping[str, str] | None = None,
    ) -> None:
        """Display a table or some named values, rounded, without saving them."""
        if isinstance(values, Mapping):
            print("\n".join(f"{key}: {readable(value, digits)}" for key, value in values.items()))
            return
        flat = values if isinstance(values.index, pd.RangeIndex) else values.reset_index()
        self._show_table("", flat, "", digits, {"index": "", **(headings or {})})

    def published(self, identifier: str) -> Any:
        """The published value of a claim, for comparison only; NaN at other parameters."""
        value = super().published(identifier)
        return value if self.as_published else float("nan")

    def compare(
        self,
        ours: Mapping[str, Any],
        *,
        show: str = "table",
        digits: int = DIGITS,
        tolerance: float = TOLERANCE,
    ) -> None:
        """Enter our values, numbers or `Measured`, in the ledger by claim id.

        `show` is "table" for a few rows, "plot" for many, or "count" for one line.
        """
        from sketchinv_workflow.chapter.comparison import comparison_plot, comparison_table

        one_of("show", show, ("table", "plot", "count"))
        values = {identifier: as_measured(value) for identifier, value in ours.items()}
        rows = [
            claims.ledger_row(
                self._enter(key, value, tolerance),
                {"value": value.value, "spread": value.ends},
                True,
            )
            for key, value in values.items()
        ]
        if not self.as_published:
            self.say("These are not the paper's parameters, so nothing is compared with it.")
        elif show == "table":
            self.show(comparison_table(rows), digits=digits)
        else:
            n_reproduced = sum(row["verdict"] == "reproduced" for row in rows)
            total = f"Of these {len(rows)} published values, {n_reproduced} are reproduced."
            if show == "plot":
                self.picture(comparison_plot(rows), total)
            else:
                self.say(total)

    def explain(self, identifiers: str | Iterable[str], note: str, *, cause: str = "") -> None:
        """Give ledger rows, of any notebook, a note from an experiment of this one.

        A note with a `cause` appears only if the row differs. docs/ledger.md lists the causes.
        """
        if cause and not claims.CAUSE.fullmatch(cause):
            raise ValueError(f"unknown cause {cause!r}; expected {claims.CAUSE.pattern}")
        for identifier in [identifiers] if isinstance(identifiers, str) else identifiers:
            self._definition(identifier)
            self._note(
                "causes" if cause else "explanations", identifier, {"note": note, "cause": cause}
            )

    def account_for(self, identifiers: Iterable[str], changes: Sequence[Change]) -> None:
        """`explain` rows by whichever of `changes` bring them into range; see `causes.account`."""
        items = self._content.get("items", {}).items()
        held = [k for k, item in items if "value" in item and not claims.differs(k, item["value"])]
        for identifier in identifiers:
            self.explain(identifier, **account(identifier, changes, self._notebook, held or None))

    def conclude(self, finding: str, text: str) -> None:
        """Show, and put on the book's front page, a sentence on how a headline finding fared.

        Those of several notebooks are joined.
        """
        one_of("finding", finding, [row["id"] for row in claims.paper_rows("findings.csv")])
        self._note("conclusions", finding, text)
        if self.as_published:
            self.say(text)

    def _parameters(self) -> dict[str, Any]:
        return encode({name: self._namespace.get(name) for name in self._names})

    def _say(self, markdown: str, plain: str) -> None:
        display({"text/markdown": markdown, "text/plain": plain}, raw=True)

    def _show_figure(
        self, name: str, png: bytes, caption: str, numbers: Mapping[str, Any], digits: int
    ) -> None:
        lines = [f"{key}: {readable(value, digits)}" for key, value in numbers.items()]
        dpi = self._job.get("dpi", self.screen_dpi) if name else self.screen_dpi
        width = int.from_bytes(png[16:20]) * PIXELS_PER_INCH // dpi
        picture = {
            "image/png": b64encode(png).decode(),
            "text/plain": "\n".join(lines) or "A picture",
        }
        display(picture, metadata={"image/png": {"width": width}, "item": name}, raw=True)
        html = _caption(name, caption)
        if lines:
            listing = "<br>".join(map(escape, lines))
            html += (
                f"<details><summary><small>Numbers behind it</small></summary>{listing}</details>"
            )
        display({"text/html": html, "text/plain": caption}, raw=True)

    def _show_table(
        self, name: str, table: pd.DataFrame, caption: str, digits: int, headings: Mapping[str, str]
    ) -> None:
        text = table.map(lambda cell: readable(cell, digits))
        text.columns = [heading(column, headings) for column in table.columns]
        with pd.option_context("display.max_colwidth", None):
            html = _caption(name, caption) + text.to_html(index=False, border=0)
        formats = {"text/html": html, "text/plain": text.to_csv(index=False, lineterminator="\n")}
        display(formats, metadata={"item": name}, raw=True)


def _caption(name: str, caption: str) -> str:
    title = title_of(name) if NUMBERED.fullmatch(name) else "Ours"
    label = f"<b>{title}.</b> " if name else ""
    return f'<p class="item-caption">{label}{escape(caption)}</p>' if caption else ""
