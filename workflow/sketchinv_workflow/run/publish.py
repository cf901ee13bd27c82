"""Gather what the notebooks recorded into a figures folder, with its ledger and manifest."""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sketchinv._files import write_atomically
from sketchinv_workflow import claims
from sketchinv_workflow.project import (
    MANIFEST_FORMAT,
    Folders,
    notebook_path,
    read_manifest,
    study_file,
)
from sketchinv_workflow.run.config import load_jobs

NUMBER_COLUMNS = ["notebook", "item", "name", "value"]
FINGERPRINT = "fingerprint of panel"  # how those rows of numbers.csv begin
SUFFIX = {"figure": ".png", "table": ".csv"}
_CHECKED = ("kind", "tolerance", "slack", "derived")


def publish(
    folders: Folders,
    names: Collection[str],
    numbers_only_to: Path | None = None,
    whole_run: dict[str, Any] | None = None,
    into: Path | None = None,
) -> None:
    """Replace the output of the notebooks `names` in the figures folder, and keep that of others.

    `numbers_only_to` names another folder, which gets no pictures, studies or provenance.
    `into` names another folder that gets everything.
    `whole_run` holds the times of a run that computed everything, and stays until the next such run.
    """
    figures = numbers_only_to or into or folders.figures
    manifest = read_manifest(figures)
    before = manifest.get("notebooks", {})
    entries = {
        name: entry
        for name, entry in before.items()
        if name not in names
        and manifest["scale"] == folders.scale
        and notebook_path(name).is_file()
    }
    kept = {key for entry in entries.values() for key in entry["items"]}
    gathered = _Gathered(folders, whole=numbers_only_to is None)
    gathered.ledger = {
        r["id"]: r for r in claims.read_rows(figures / "claims.csv") if r["id"] in kept
    }
    gathered.numbers = [
        row for row in claims.read_rows(figures / "numbers.csv") if row["notebook"] in entries
    ]
    entries = dict(sorted((entries | {name: gathered.add(name) for name in names}).items()))

    explanations: dict[str, Any] = {}
    causes: dict[str, list[Any]] = {}
    conclusions: dict[str, str] = {}
    for name in load_jobs(folders.scale) | entries:  # in reading order
        explanations |= entries.get(name, {}).get("explanations", {})
        for key, cause in entries.get(name, {}).get("causes", {}).items():
            causes.setdefault(key, []).append(cause)
        for finding, text in entries.get(name, {}).get("conclusions", {}).items():
            conclusions[finding] = f"{conclusions.get(finding, '')} {text}".strip()
    order = dict.fromkeys([*gathered.definitions, *gathered.ledger])
    ledger = [
        claims.explained(gathered.ledger[key], explanations.get(key), causes.get(key, []))
        for key in order
        if key in gathered.ledger
    ]
    grouped = [row for row in ledger if row.get("finding")]  # rows kept from version 0.1 are not
    # A finding keeps the words by which its rows were judged, until one of those is run again.
    renewed = {row["finding"] for row in grouped if row["id"] not in kept}
    stored = {row["id"]: row["finding"] for row in claims.read_rows(figures / "findings.csv")}
    findings = claims.findings(grouped, conclusions)
    for row in findings:
        if row["id"] in stored.keys() - renewed:
            row["finding"] = stored[row["id"]]
    tables = {
        "claims.csv": (claims.COLUMNS, ledger),
        "findings.csv": (claims.FINDING_COLUMNS, findings),
        "numbers.csv": (NUMBER_COLUMNS, sorted(gathered.numbers, key=lambda row: row["notebook"])),
    }
    contents = gathered.files | {file: claims.csv_text(*t).encode() for file, t in tables.items()}
    for file, content in contents.items():
        write_atomically(figures / file, content)
    for file in _files(before) - _files(entries):
        if (figures / file).resolve().is_relative_to(figures.resolve()):
            (figures / file).unlink(missing_ok=True)
    if manifest.get("scale") == folders.scale:
        whole_run = whole_run or manifest.get("whole_run")
    manifest = {"format_version": MANIFEST_FORMAT, "scale": folders.scale}
    manifest |= ({"whole_run": whole_run} if whole_run else {}) | {"notebooks": entries}
    text = json.dumps(manifest, indent=1, ensure_ascii=False) + "\n"
    write_atomically(figures / "manifest.json", text)


class _Gathered:
    """The files, ledger rows and figures' numbers of the notebooks that have been added."""

    def __init__(self, folders: Folders, whole: bool) -> None:
        self._results, self._whole = folders.results, whole
        self.definitions = claims.definitions()
        self.files: dict[str, bytes] = {}
        self.ledger: dict[str, claims.Row] = {}
        self.numbers: list[claims.Row] = []

    def add(self, name: str) -> dict[str, Any]:
        """Take in one executed notebook, and return its entry for the manifest."""
        folder = self._results / name
        stamp, path = json.loads((folder / "stamp.json").read_bytes()), folder / "record.json"
        record = json.loads(path.read_bytes()) if path.is_file() else {}
        items: dict[str, Any] = {}
        for key, item in record.get("items", {}).items():
            items[key] = {field: item[field] for field in _CHECKED if field in item}
            if not stamp["judged"]:  # too few seeds for a spread, perhaps; so every digit counts
                items[key] = {field: item[field] for field in ("kind", "tolerance")}
            if item["kind"] == "claim":
                self.ledger[key] = claims.ledger_row(self.definitions[key], item, stamp["judged"])
                continue
            if item["kind"] == "table" or self._whole:
                source = folder / (key + SUFFIX[item["kind"]])
                items[key] |= {
                    field: item[field] for field in ("caption", "headings") if field in item
                }
                items[key] |= self._take(source, f"{name.split('/')[0]}/{source.name}")
            texts = {label: f"{value:.7g}" for label, value in item.get("numbers", {}).items()}
            texts |= {f"{FINGERPRINT} {n}": text for n, text in enumerate(item.get("drawn", []), 1)}
            self.numbers += [
                {"notebook": name, "item": key, "name": label, "value": text}
                for label, text in texts.items()
            ]
        if not self._whole:
            return {"parameters": stamp["parameters"], "items": items}
        studies = {
            key: study | self._take(folder / f"{key}.json.gz", study_file(name, key))
            for key, study in record.get("studies", {}).items()
        }
        words = {
            k: record[k]
            for k in ("explanations", "causes", "conclusions")
            if k in record and stamp["judged"]
        }
        return stamp | {"items": items, "studies": studies} | words

    def _take(self, source: Path, file: str) -> dict[str, str]:
        if file in self.files:
            raise ValueError(f"two notebooks record {file}")
        self.files[file] = source.read_bytes()
        return {"file": file, "sha256": hashlib.sha256(self.files[file]).hexdigest()}


def stored_files(entry: dict[str, Any]) -> dict[str, str]:
    """The SHA-256 of each file that a notebook's entry in the manifest lists."""
    items = [item for part in ("items", "studies") for item in entry.get(part, {}).values()]
    return {item["file"]: item.get("sha256", "") for item in items if "file" in item}


def _files(entries: dict[str, Any]) -> set[str]:
    return {file for entry in entries.values() for file in stored_files(entry)}
