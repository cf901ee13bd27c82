"""What an inversion hands back, and how it is saved.

Users keep these files. A later version may add a column or a key at the end, but none is ever
renamed, removed or given another meaning without a new `FORMAT_VERSION`.
"""

import functools
import json
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import chdtri

from sketchinv._checks import Array
from sketchinv._files import write_atomically
from sketchinv.solvers.fit.alpha_rules import GUARDED, MET, OVERFITS, PRIOR_FITS, TOO_NOISY
from sketchinv_field.noise import Noise
from sketchinv_field.options import unmet_noise
from sketchinv_field.plots import outlying, standardized
from sketchinv_field.text import printable

FORMAT_VERSION = 1
CONFIDENCE = 0.99
ESTIMATED = "estimated"  # the source of a noise level that nobody stated
FILES = (
    "model.csv",
    "predicted.csv",
    "stations.csv",
    "segmentation.csv",
    "model.png",
    "summary.json",
)


@dataclass(frozen=True)
class Origin:
    """What every survey has. `noise_source` is "option", "file", "default" or `ESTIMATED`."""

    path: Path
    n_skipped: int
    noise: Noise | None = None
    noise_source: str = ESTIMATED
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Inversion:
    """The inversion of a file.

    Attributes
    ----------
    model, predicted, stations
        The tables saved under these names. Only soundings have `stations`.
    figure
        The model, and the observed against the predicted data.
    summary
        The contents of ``summary.json``.
    other_sources
        The survey's files after the first, `source`.
    segmentation
        The pixels' classes, saved without a header. Only a tank has them.
    """

    source: Path
    model: pd.DataFrame
    predicted: pd.DataFrame
    figure: Figure
    summary: dict[str, Any]
    stations: pd.DataFrame | None = None
    other_sources: tuple[Path, ...] = ()
    segmentation: Array | None = None

    def save(self, out: str | Path) -> list[Path]:
        """Write the files into the folder `out`, and return their paths."""
        folder = check_folder(out, self.source, *self.other_sources)
        tables = {"model": self.model, "predicted": self.predicted, "stations": self.stations}
        contents = {
            f"{name}.csv": _csv(table) for name, table in tables.items() if table is not None
        }
        if self.segmentation is not None:
            contents["segmentation.csv"] = _csv(pd.DataFrame(self.segmentation), header=False)
        contents["model.png"] = self.png()
        contents["summary.json"] = (
            json.dumps(self.summary, indent=2, allow_nan=False) + "\n"
        ).encode()
        # The summary goes first and comes back last, so it never vouches for a mix of two runs.
        (folder / "summary.json").unlink(missing_ok=True)
        for name, content in contents.items():
            write_atomically(folder / name, content)
        return [folder / name for name in contents]

    def png(self, dpi: int = 150) -> bytes:
        picture = BytesIO()
        self.figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": None})
        return picture.getvalue()

    def report(self) -> str:
        """The outcome in a few plain lines."""
        summary = self.summary
        origin = {
            "option": f"{summary['noise']}, as stated",
            "file": "from the file",
            ESTIMATED: "estimated from the data",
            "default": f"{summary['noise']}, the default; state yours with --noise",
        }[summary["noise_source"]]
        n_outliers = summary.get("n_outliers")
        line = "Found a {class} object of {area:.2g} m^2 at x = {x:.3f} m, y = {y:.3f} m."
        found = [line.format_map(item) for item in summary.get("objects", [])]
        return "\n".join(
            [
                f"Inverted {summary['n_data']} readings and skipped {summary['n_skipped']}."
                + (f" Left out {n_outliers} more as outlying." if n_outliers else ""),
                f"Noise: {origin}.",
                f"Reduced chi-squared {summary['reduced_chi_squared']:.3g}, "
                f"alpha {summary['alpha']:.3g} by the rule {summary['rule']}.",
                f"Stopped: {summary['stop_reason']}.",
                *(found or ["Found no object."] * ("objects" in summary)),
                *(f"Warning: {warning}" for warning in summary["warnings"]),
            ]
        )


def check_folder(out: str | Path, source: str | Path, *others: str | Path) -> Path:
    """Make sure that the folder `out` can be written, and that the input files are safe there."""
    folder = Path(out).expanduser().resolve()
    sources = [Path(path).expanduser() for path in (source, *others)]
    for name in FILES:
        target = folder / name
        if target.is_dir():
            raise ValueError(f"{target} is a folder; choose another --out")
        if target.exists() and any(path.exists() and target.samefile(path) for path in sources):
            raise ValueError(f"the output {target} would overwrite the input; choose another --out")
    try:
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise OSError(f"cannot write into the folder {folder}: {error.strerror}") from None
    return folder


def meets_noise(chi_squared: float | Array, n_data: int | Array) -> Array:
    """Whether noise of the stated size could leave a misfit this large."""
    return chi_squared <= chdtri(n_data, 1 - CONFIDENCE)


def stop_words(converged: bool, met: bool, outcome: str, rule: str, rescued: bool = False) -> str:
    """Why a fit stopped, for a user who has written no forward model.

    `met` says whether the misfit is within the noise, and `rescued` whether a rule that could not
    fit the data went on to the likeliest α.
    """
    reason = "converged" if converged else "did not converge"
    if not met:
        return f"{reason}, and {unmet_noise(rule)}"
    return reason + {
        MET: "",
        PRIOR_FITS: ", and a uniform ground fits within the noise",
        TOO_NOISY: " within the noise" + (", with alpha at its lower limit" * (not rescued)),
        GUARDED: ", at the likeliest alpha, as the rule's own would have fitted the noise",
        OVERFITS: ": the model fits the noise",
    }.get(outcome, ", with alpha at an end of its range")


def summarize(
    kind: str,
    survey: Origin,
    predicted: pd.DataFrame,
    *,
    rule: str,
    alpha: float,
    converged: bool,
    reason: str,
    warnings: list[str],
    localized: bool = False,
) -> dict[str, Any]:
    """The keys of ``summary.json`` that all kinds of survey share.

    Rows of `predicted` that are true in its column ``outlier``, if it has one, do not count. A
    `localized` misfit is left to the `warnings` to explain.
    """
    residuals = standardized(predicted)[~outlying(predicted)]
    reduced = float((residuals**2).mean())
    noise_met = bool(meets_noise(reduced * len(residuals), len(residuals)))
    has_options = survey.noise_source != ESTIMATED  # both warnings point at --noise or --rule
    if has_options and not noise_met and not localized:
        warnings = [
            f"{unmet_noise(rule).capitalize()}: the misfit is {reduced**0.5:.3g} times as large. "
            "The noise is understated, some readings are wrong, or the model cannot describe "
            "this ground.",
            *warnings,
        ]
    if has_options and not converged:
        warnings = [*warnings, "The iteration did not converge; another --rule may."]
    summary = {
        "format_version": FORMAT_VERSION,
        "sketchinv_version": version("sketchinv"),
        "kind": kind,
        "input": printable(survey.path.name),
        "rule": rule,
        "noise": survey.noise and str(survey.noise),
        "noise_source": survey.noise_source,
        "n_data": len(residuals),
        "n_skipped": survey.n_skipped,
        "reduced_chi_squared": reduced,
        "noise_met": noise_met,
        "alpha": float(alpha),
        "converged": bool(converged),
        "stop_reason": reason,
        "warnings": [*warnings, *survey.warnings],
    }
    if "outlier" in predicted:
        summary["n_outliers"] = len(predicted) - len(residuals)
        summary["reduced_chi_squared_with_outliers"] = float(np.mean(standardized(predicted) ** 2))
    return summary


def _csv(table: pd.DataFrame, header: bool = True) -> bytes:
    """No text can be taken for a formula, even by a spreadsheet that splits at semicolons."""
    if "station" in table:
        table = table.assign(station=table["station"].map(functools.cache(_inert)))
    return table.to_csv(
        header=header, index=False, float_format="%.10g", lineterminator="\n"
    ).encode()


def _inert(label: str) -> str:
    if re.fullmatch(r"[+-]?[0-9.]+", label):
        return label
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])", r"\1'", label)
