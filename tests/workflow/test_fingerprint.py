"""A figure's fingerprint sees what is drawn, and neither round-off nor the layout."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from sketchinv_workflow.chapter.fingerprint import fingerprints
from sketchinv_workflow.chapter.volumes import draw_isosurface
from sketchinv_workflow.run.drift import agree

MAP = np.full((20, 20), 0.1)
MAP[3:7, 11:16] = 1  # a body of a twentieth of the area
DRAWINGS = {
    "image": lambda axes, data: axes.imshow(data),
    "mesh": lambda axes, data: axes.pcolormesh(data),
    "contour": lambda axes, data: axes.contour(data, [0.5]),
    "lines": lambda axes, data: axes.semilogy(data[:, 8:13] + np.arange(5)),
    "bars": lambda axes, data: axes.bar(range(20), data @ np.arange(20)),
    "markers": lambda axes, data: axes.scatter(*np.indices(data.shape), c=data),
    "surface": lambda axes, data: draw_isosurface(axes, np.dstack([data] * 3), 0.5),
}


def fingerprint(kind, data, then=lambda axes: None, size=(4, 3), layout=None):
    figure = Figure(size, layout=layout)
    axes = figure.add_subplot(projection="3d" if kind == "surface" else None)
    DRAWINGS[kind](axes, data)
    then(axes)
    figure.draw_without_rendering()
    (line,) = fingerprints(figure)
    return line


@pytest.mark.parametrize("kind", DRAWINGS)
def test_any_other_orientation_or_scale_shows(kind):
    usual = fingerprint(kind, MAP)
    alike = fingerprint(kind, MAP * (1 + 1e-9), size=(7, 4), layout="constrained")
    assert agree(usual, alike, 1e-4)
    for other in MAP.T, MAP[::-1], MAP[:, ::-1], MAP[::-1, ::-1], 0.7 * MAP:
        assert not agree(usual, fingerprint(kind, other), 1e-3)
    assert not agree(usual, fingerprint(kind, MAP, lambda axes: axes.invert_yaxis()), 1e-3)
