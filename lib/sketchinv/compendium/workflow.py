"""Start Snakemake on the compendium's Snakefile."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from urllib.parse import quote, unquote

from filelock import FileLock, Timeout

from sketchinv._checks import count
from sketchinv.compendium.config import Job, load_jobs, select
from sketchinv.compendium.project import NOTEBOOKS, ROOT, Folders, read_manifest, skip_iri_grammar


@dataclass(frozen=True)
class Request:
    """What a run is to make. `explore` adds the notebooks that produce no figures."""

    scale: str = "paper"
    papers: Sequence[str] = ()
    out: str | None = None
    config: str | None = None
    more_trials: int = 1
    explore: bool = False
    report: bool = True

    @classmethod
    def from_snakemake(cls, config: dict) -> "Request":
        """Decode what `reproduce` passed, or read ``snakemake --config scale=quick out=DIR``."""
        if "request" in config:
            return cls(**json.loads(unquote(config["request"])))
        return cls(**{**config, "papers": config.get("papers", "").split()})

    @property
    def folders(self) -> Folders:
        return Folders.below(self.out, self.scale)

    def jobs(self) -> dict[str, Job]:
        jobs = load_jobs(self.scale, self.config, self.more_trials)
        if self.explore:
            jobs |= {f"explore/{p.stem}": Job() for p in sorted(NOTEBOOKS.glob("explore/*.ipynb"))}
        return {name: jobs[name] for name in select(jobs, self.papers)}


def reproduce(request: Request, cores: int | None = None, profile: str | None = None) -> bool:
    """Run the workflow, and return whether it succeeded."""
    skip_iri_grammar()
    from snakemake.cli import main as snakemake  # slow to import

    request.jobs()  # a bad configuration gets one line here, not a traceback from the Snakefile
    folders = request.folders
    read_manifest(folders.figures)  # likewise, and before the work, for a folder that is not ours
    folders.results.mkdir(parents=True, exist_ok=True)
    config = request.config and str(Path(request.config).resolve())
    settings = asdict(request) | {"out": str(folders.out), "config": config}
    arguments = ["--snakefile", str(ROOT / "Snakefile"), "--directory", str(folders.results)]
    # Percent-encoded, so that any path survives the shells of a cluster.
    arguments += ["--config", f"request={quote(json.dumps(settings))}"]
    arguments += ["--cores", "all" if cores is None else str(count("--cores", cores))]
    arguments += [
        "--force-use-threads",
        "--scheduler",
        "greedy",
        "--quiet",
        "rules",
        "host",
        "reason",
    ]
    # The system releases our lock when a run is killed; Snakemake's own would need `--unlock`.
    arguments += ["--nolock", "--rerun-incomplete"]
    if profile:
        arguments += ["--profile", str(_profile_folder(profile))]
    here = Path.cwd()
    try:
        with FileLock(folders.results.parent / "run.lock", blocking=False):
            snakemake(arguments)
    except Timeout:
        raise ValueError(
            f"another run is writing to {folders.out}; wait for it, or choose another --out"
        ) from None
    except SystemExit as stop:
        return not stop.code
    finally:
        os.chdir(here)
    return True


def _profile_folder(name: str) -> Path:
    for folder in (Path(name), ROOT / "profiles" / name):
        if (folder / "config.yaml").is_file():
            return folder.resolve()
    raise ValueError(f"unknown profile {name!r}: give 'slurm' or a folder with a config.yaml")
