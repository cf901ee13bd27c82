"""Three-dimensional views of a volume."""

from typing import Any

import numpy as np
from matplotlib.colors import LightSource
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from skimage.measure import marching_cubes

from sketchinv._checks import Array
from sketchinv_workflow.chapter.style import COLORS


def draw_isosurface(axes: Any, volume: Array, level: float, color: str = COLORS[0]) -> None:
    """Draw on 3D axes the closed surface around the part of `volume` that exceeds `level`.

    `volume` is indexed [x, y, z] and holds the values of equal cells that fill the unit cube.
    """
    if volume.max() > level:
        # The padding closes a body where it touches a face of the cube.
        padded = np.pad(volume, 1, constant_values=2 * level - volume.max())
        vertices, faces, *_ = marching_cubes(padded, level)
        vertices = np.clip((vertices - 0.5) / volume.shape, 0, 1)
        light = LightSource(azdeg=200, altdeg=-35)
        surface = Poly3DCollection(
            vertices[faces], facecolors=color, shade=True, lightsource=light, antialiased=False
        )
        axes.add_collection3d(surface)
    for axis, name in zip((axes.xaxis, axes.yaxis, axes.zaxis), "xyz", strict=True):
        axis.set_ticks([0, 1])
        axis.set_label_text(name)
        axis.labelpad = -12
    axes.tick_params(pad=-4, labelsize=7)
    # Two axes end at each visible corner. Each label leans toward the middle of its own axis.
    x, y, z = (axis.get_ticklabels() for axis in (axes.xaxis, axes.yaxis, axes.zaxis))
    x[1].set_horizontalalignment("right")
    y[0].set_horizontalalignment("left")
    z[0].set_verticalalignment("bottom")
    axes.set(xlim=(0, 1), ylim=(0, 1), zlim=(0, 1))
    axes.set_box_aspect((1, 1, 1), zoom=0.9)
