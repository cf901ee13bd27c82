"""Where the compendium's files are, in a checkout and in an installed wheel."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parent
IN_CHECKOUT = not (PACKAGE / "_project").is_dir()
ROOT = PACKAGE.parents[1] if IN_CHECKOUT else PACKAGE / "_project"
# For each of the four import packages, the folder that holds it.
HOMES = {
    f"sketchinv{ending}": ROOT / (ending[1:] or "lib") if IN_CHECKOUT else PACKAGE.parent
    for ending in ("", "_experiments", "_workflow", "_field")
}
NOTEBOOKS = ROOT / "notebooks"
COMMITTED = {"paper": ROOT / "figures", "quick": ROOT / "tests" / "expected"}
MANIFEST_FORMAT = 3  # each format only adds to the one before, so one reader serves all
# The part of a job's stamp that its studies keep.
WHERE_AND_WHEN = ("commit", "date", "machine", "blas", "platform")

TITLES = {
    "roosta2014": "Roosta-Khorasani, van den Doel and Ascher (2014): simultaneous sources",
    "roosta2015": "Roosta-Khorasani, Székely and Ascher (2015): sample sizes with guarantees",
    "aslan2019": "Aslan, de Sturler and Kilmer (2019): optimized sources and detectors",
    "mead2013": "Mead and Hammerquist (2013): χ² tests for the regularization parameter",
    "beyond": "Beyond the papers",
}


@dataclass(frozen=True)
class Folders:
    """Where a run at one scale writes, below the folder `out`.

    `changed` says that the run has other parameters than the committed ones.
    """

    out: Path
    scale: str
    changed: bool = False

    @classmethod
    def below(cls, out: str | Path | None, scale: str, changed: bool = False) -> "Folders":
        """Default to the checkout, or to the current folder for an installed wheel."""
        default = ROOT if IN_CHECKOUT else Path.cwd()
        return cls(Path(out or default).expanduser().resolve(), scale, changed)

    @property
    def results(self) -> Path:
        return self.out / "results" / self.scale

    @property
    def home(self) -> Path:
        """Stands in for the user's home folder, for the tools' caches and settings."""
        return self.out / "results" / ".home"

    @property
    def figures(self) -> Path:
        """``out/figures``, unless that would replace output which this run is no substitute for."""
        figures = self.out / "figures"
        committed = figures.resolve() == COMMITTED["paper"].resolve()
        if self.scale == "quick":
            precious = committed or read_manifest(figures).get("scale") == "paper"
        else:
            precious = committed and self.changed
        return self.results / "figures" if precious else figures

    @property
    def record(self) -> Path:
        """The figures folder with all that this run computed, and with its stamps.

        It is `figures`, unless that is the committed one, which takes only results that have changed.
        """
        committed = self.figures.resolve() == COMMITTED["paper"].resolve()
        return self.results / "record" if committed else self.figures


def read_manifest(figures: Path) -> dict:
    """The manifest of a figures folder, or an empty one if it has none."""
    path = figures / "manifest.json"
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        return {}
    except ValueError as error:
        raise ValueError(f"{path} is damaged ({error}); restore or delete it") from None
    formats = range(1, MANIFEST_FORMAT + 1)
    if not isinstance(manifest, dict) or manifest.get("format_version") not in formats:
        raise ValueError(f"{path} is not a manifest of this sketchinv; choose another --out")
    for entry in manifest.get("notebooks", {}).values():
        job = (entry.get("shards") or [entry])[0]  # format 2 stamped only the jobs
        for study in entry.get("studies", {}).values():
            study.setdefault("computed", {key: job[key] for key in WHERE_AND_WHEN if key in job})
    return manifest


def committed_entry(notebook: str, scale: str = "paper") -> dict[str, Any]:
    """What the committed manifest says of a notebook; nothing if the notebook is new."""
    return read_manifest(COMMITTED[scale]).get("notebooks", {}).get(notebook, {})


def source_path(name: str) -> Path:
    """The file of one of our modules, named like "sketchinv/estimators/gamma.py"."""
    return HOMES.get(name.split("/")[0], ROOT) / name


def notebook_path(name: str) -> Path:
    return NOTEBOOKS / f"{name}.ipynb"


def notebook_names() -> list[str]:
    """Every notebook, as `notebook_path` names it. JupyterLab's checkpoints are left out."""
    paths = [*NOTEBOOKS.glob("*.ipynb"), *NOTEBOOKS.glob("[!.]*/*.ipynb")]
    return sorted(path.relative_to(NOTEBOOKS).with_suffix("").as_posix() for path in paths)


def study_file(notebook: str, study: str) -> str:
    """Where a study is stored, relative to a figures folder."""
    paper, name = notebook.split("/")
    return f"{paper}/studies/{name}.{study}.json.gz"
