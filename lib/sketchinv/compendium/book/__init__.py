"""The book."""

from pathlib import Path


def build_book(target: Path, figures: Path, executed: Path | None = None) -> None:
    """Build it."""
