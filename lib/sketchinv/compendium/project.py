"""Where the compendium's files are, in a checkout and in an installed wheel."""

import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
IN_CHECKOUT = not (PACKAGE / "_project").is_dir()
ROOT = PACKAGE.parents[1] if IN_CHECKOUT else PACKAGE / "_project"
NOTEBOOKS = ROOT / "notebooks"
COMMITTED = {"paper": ROOT / "figures", "quick": ROOT / "tests" / "expected"}
MANIFEST_FORMAT = 1

# Numbers must not depend on the core count, and the workflow runs one process per core.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

TITLES = {
    "roosta2014": "Roosta-Khorasani, van den Doel and Ascher (2014): simultaneous sources",
    "roosta2015": "Roosta-Khorasani, Székely and Ascher (2015): sample sizes with guarantees",
    "aslan2019": "Aslan, de Sturler and Kilmer (2019): optimized sources and detectors",
    "mead2013": "Mead and Hammerquist (2013): χ² tests for the regularization parameter",
    "beyond": "Beyond the papers",
}


@dataclass(frozen=True)
class Folders:
    """Where a run at one scale writes, below the folder `out`."""

    out: Path
    scale: str

    @classmethod
    def below(cls, out: str | Path | None, scale: str) -> "Folders":
        """Default to the checkout, or to the current folder for an installed wheel."""
        default = ROOT if IN_CHECKOUT else Path.cwd()
        return cls(Path(out or default).expanduser().resolve(), scale)

    @property
    def results(self) -> Path:
        return self.out / "results" / self.scale

    @property
    def figures(self) -> Path:
        """``out/figures``, unless quick-scale output would replace paper-scale output there."""
        figures = self.out / "figures"
        precious = figures == COMMITTED["paper"] or read_manifest(figures).get("scale") == "paper"
        return self.results / "figures" if self.scale == "quick" and precious else figures


def read_manifest(figures: Path) -> dict:
    """The manifest of a figures folder, or an empty one if it has none."""
    path = figures / "manifest.json"
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        return {}
    except ValueError as error:
        raise ValueError(f"{path} is damaged ({error}); restore or delete it") from None
    if not isinstance(manifest, dict) or manifest.get("format_version") != MANIFEST_FORMAT:
        raise ValueError(f"{path} is not a manifest of this sketchinv; choose another --out")
    return manifest


def prefer_own_kernel() -> None:
    """Make the kernel named python3 this environment's, whatever else the user has installed."""
    os.environ["JUPYTER_PATH"] = str(Path(sys.prefix, "share", "jupyter"))
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])


def skip_iri_grammar() -> None:
    """Save a second a process: jsonschema would compile a grammar for a format that we never check."""
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
