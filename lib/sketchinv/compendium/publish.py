"""Gather what the notebooks recorded into a figures folder, with its ledger and manifest."""

import hashlib
import json
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sketchinv._files import write_atomically
from sketchinv.compendium import claims
from sketchinv.compendium.config import Job, notebook_path
from sketchinv.compendium.project import IN_CHECKOUT, MANIFEST_FORMAT, ROOT, Folders, read_manifest

NUMBER_COLUMNS = ["notebook", "item", "name", "value"]
SUFFIX = {"figure": ".png", "table": ".csv"}


def package_versions() -> dict[str, str]:
    """The versions that can change a number or a pixel."""
    names = ("libdlf", "matplotlib", "numpy", "pandas", "scikit-image", "scipy")
    return {"python": platform.python_version()} | {name: version(name) for name in names}


def publish(folders: Folders, jobs: dict[str, Job], numbers_only_to: Path | None = None) -> None:
    """Replace the output of `jobs` in the figures folder, and keep that of other notebooks.

    `numbers_only_to` names another folder, which gets no pictures and no provenance.
    """
    figures, scale = numbers_only_to or folders.figures, folders.scale
    manifest = read_manifest(figures)
    before = manifest.get("notebooks", {})
    entries = {
        name: entry
        for name, entry in before.items()
        if name not in jobs and manifest["scale"] == scale and notebook_path(name).is_file()
    }
    kept_claims = {key for entry in entries.values() for key in entry["items"]}
    ledger = {
        r["id"]: r for r in claims.read_rows(figures / "claims.csv") if r["id"] in kept_claims
    }
    numbers = [r for r in claims.read_rows(figures / "numbers.csv") if r["notebook"] in entries]
    definitions = claims.definitions()
    provenance = {} if numbers_only_to else {"commit": _commit(), "packages": package_versions()}
    contents: dict[str, bytes] = {}
    for name, job in jobs.items():
        items: dict[str, Any] = {}
        record = folders.results / name / "record.json"
        for key, item in json.loads(record.read_bytes() if record.is_file() else "{}").items():
            items[key] = {field: item[field] for field in ("kind", "tolerance")}
            if item["kind"] == "claim":
                ledger[key] = claims.ledger_row(definitions[key], item, scale)
                continue
            source = folders.results / name / (key + SUFFIX[item["kind"]])
            file = f"{name.split('/')[0]}/{source.name}"
            if file in contents:
                raise ValueError(f"two notebooks record {file}")
            if item["kind"] == "table" or not numbers_only_to:
                contents[file] = source.read_bytes()
                digest = hashlib.sha256(contents[file]).hexdigest()
                items[key] |= {"caption": item["caption"], "file": file, "sha256": digest}
            numbers += [
                {"notebook": name, "item": key, "name": label, "value": f"{value:.7g}"}
                for label, value in item.get("numbers", {}).items()
            ]
        if items:
            entries[name] = {**provenance, "parameters": job.parameters, "items": items}
    rows = [ledger[key] for key in definitions if key in ledger]
    contents["claims.csv"] = claims.csv_text(claims.COLUMNS, rows).encode()
    numbers.sort(key=lambda row: row["notebook"])
    contents["numbers.csv"] = claims.csv_text(NUMBER_COLUMNS, numbers).encode()
    for file, content in contents.items():
        write_atomically(figures / file, content)
    for file in _files(before) - _files(entries):
        if (figures / file).resolve().is_relative_to(figures):
            (figures / file).unlink(missing_ok=True)
    notebooks = dict(sorted(entries.items()))
    manifest = {"format_version": MANIFEST_FORMAT, "scale": scale, "notebooks": notebooks}
    text = json.dumps(manifest, indent=1, ensure_ascii=False) + "\n"
    write_atomically(figures / "manifest.json", text)


def _files(entries: dict[str, Any]) -> set[str]:
    items = [item for entry in entries.values() for item in entry["items"].values()]
    return {item["file"] for item in items if "file" in item}


def _commit() -> str:
    """The commit that ran, marked if its sources were edited; the version if there is no git."""
    if IN_CHECKOUT and Path(ROOT, ".git").exists():
        git = ["git", "-C", str(ROOT)]
        try:
            commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
            status = ["status", "--porcelain", "lib", "notebooks", "config"]
            return commit + (" with edits" if subprocess.check_output([*git, *status]) else "")
        except (OSError, subprocess.CalledProcessError):
            pass
    return f"sketchinv {version('sketchinv')}"
