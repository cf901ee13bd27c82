"""A few numbers for each panel of a figure, which change when what it draws changes.

Everything drawn is taken as points in the panel's unit square, each with its place on the colour
scale. The numbers are the limits of the axes and colours, and a few averages over those points. They
move little when the data move little, so the check can allow for round-off. Fonts, sizes and the
layout play no part.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import Collection, PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.quiver import Quiver

from sketchinv._checks import Array

# The points are weighted by cos(ax + by + c) for each row (a, b, c). No mirroring or turning of the
# square leaves these waves as they are.
_WAVES = np.array([[2.0, 5.0, 0.5], [7.0, -3.0, 1.0], [-13.0, 19.0, 2.0]])


def fingerprints(figure: Figure) -> list[str]:
    """A line for each panel of a figure that has been drawn. Colour bars are left out."""
    panels = [panel for axes in figure.axes for panel in (axes, *axes.child_axes)]
    return ["; ".join(_parts(axes)) for axes in panels if axes.get_label() != "<colorbar>"]


def _parts(axes: Any) -> Iterator[str]:
    yield f"x {_text(axes.get_xlim())}"
    yield f"y {_text(axes.get_ylim())}"
    kinds = {
        "images": axes.images,
        "lines": axes.lines,
        "shapes": axes.patches,
        "collections": axes.collections,
    }
    for kind, artists in kinds.items():
        if shown := [artist for artist in artists if artist.get_visible()]:
            averages = [_averages(*_points(artist, axes)) for artist in shown]
            # Later ones count more, so that two curves cannot trade places unseen.
            overall = np.average(averages, axis=0, weights=1 + np.arange(len(shown)))
            yield f"{kind} {_text([len(shown), *overall])}"
    for artist in (*axes.images, *axes.collections):
        if artist.get_array() is not None and artist.norm.scaled():
            yield f"colours {_text(artist.get_clim())}"


def _points(artist: Any, axes: Any) -> tuple[Array, Array]:
    """Positions in the panel, (n, 2), and for each the place on the colour scale, or 0."""
    transform, repeats = artist.get_transform(), None
    if isinstance(artist, AxesImage):
        left, right, bottom, top = artist.get_extent()
        first, last = (top, bottom) if artist.origin == "upper" else (bottom, top)
        n_rows, n_columns = artist.get_size()
        places = np.dstack(
            np.meshgrid(np.linspace(left, right, n_columns), np.linspace(first, last, n_rows))
        )
    elif isinstance(artist, QuadMesh):
        places = np.asarray(artist.get_coordinates())[:-1, :-1]
    elif isinstance(artist, PathCollection | Quiver):  # markers, or arrows
        places, transform = (
            np.ma.filled(artist.get_offsets(), np.nan),
            artist.get_offset_transform(),
        )
    elif isinstance(artist, Collection):
        paths = [np.asarray(path.vertices) for path in artist.get_paths()]
        places, repeats = np.vstack([np.empty((0, 2)), *paths]), list(map(len, paths))
    else:
        places = artist.get_path().vertices
    with np.errstate(all="ignore"):
        points = axes.transAxes.inverted().transform(transform.transform(places.reshape(-1, 2)))
    values = artist.get_array() if hasattr(artist, "get_array") else None
    if values is not None and repeats and len(values) == len(repeats):  # a colour for each path
        values = np.ma.repeat(values, repeats)
    if values is None or not len(points) or values.size % len(points):
        return points, np.zeros(len(points))
    if values.ndim < 3:  # otherwise they are colours already
        values = artist.norm(values.astype(float))
    return points, np.ma.filled(values, np.nan).reshape(len(points), -1).mean(axis=1)


def _averages(points: Array, shades: Array) -> Array:
    drawn = np.isfinite(points).all(axis=1) & np.isfinite(shades)
    waves = np.cos(points[drawn].clip(0, 1) @ _WAVES[:, :2].T + _WAVES[:, 2])
    # The offsets keep an average away from zero, where a relative tolerance would allow nothing.
    return (0.5 + shades[drawn].clip(0, 1)) @ (1.25 + waves) / max(drawn.sum(), 1)


def _text(numbers: Sequence[float]) -> str:
    return " ".join(f"{number + 0.0:.6g}" for number in numbers)
