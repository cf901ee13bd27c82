"""Markdown made from a figures folder: the gallery, and the generated parts of the README."""

from pathlib import Path


def write_pages(figures: Path) -> None:
    """Write the gallery beside the figures."""
