"""Guesses at a set of objects, for the search to try."""

import numpy as np
from scipy import ndimage
from skimage.measure import find_contours

from sketchinv._checks import Array
from sketchinv_experiments.tank import outlines
from sketchinv_field.tank.imaging import AXIS, BUMP_WIDTH, Imaging
from sketchinv_field.tank.scene import CONDUCTIVE, RESISTIVE, Object, Prediction, Scene, covered

Objects = tuple[Object, ...]
SIGNS = {RESISTIVE: -1, CONDUCTIVE: 1}
SMALLEST = 0.05  # radius; anything less is more likely an electrode's fault than an object
LARGEST_PATCH = 0.09  # radius, of an object that may only be a dent in its neighbor
FARTHEST = 0.86  # radius, for the start of an object
CUT, LEAST_PEAK = 0.4, 0.2  # of the smooth field's largest value
FAINTEST = 0.1  # log σ; a weaker field is not magnified to that value
HEIGHT_VARIANCE = 10  # the prior of a bump that stands for a new object
LEAST_PROMISE = 4  # the fall in misfit for which such an object is tried: two standard deviations
WAVES = outlines.waves(64)
FINE_AXIS = np.linspace(-1, 1, 3 * AXIS.size)
FINE_GRID = FINE_AXIS + 1j * FINE_AXIS[:, None]


def believed(objects: Objects) -> Objects:
    """Without specks, and without small objects that only carve a dent in one of the other class."""

    def is_patch(item: Object, other: Object) -> bool:
        gaps = abs(WAVES @ item.outline - (WAVES @ other.outline)[:, None])
        largest = min(np.pi * LARGEST_PATCH**2, outlines.area(other.outline) / 2)
        return (
            item.kind != other.kind
            and outlines.area(item.outline) < largest
            and gaps.min() < SMALLEST
        )

    return tuple(
        item
        for item in objects
        if not _is_speck(item) and not any(is_patch(item, other) for other in objects)
    )


def level_sets(field: Array) -> Objects:
    """The regions where the smooth `field` is far from 0, the largest first."""
    fine = _magnified(field)
    found = [item for kind, sign in SIGNS.items() for item in _traced(kind, sign * fine, CUT)]
    # A ring along the wall, which is the echo of a large object, would be traced as the whole tank.
    found = [item for item in found if outlines.area(item.outline) < np.pi * (0.95 * FARTHEST) ** 2]
    return tuple(sorted(found, key=lambda item: -outlines.area(item.outline)))


def peaks(field: Array) -> Objects:
    """A small disc on each peak of the smooth `field`, the highest first."""
    fine = _magnified(field)
    heights = abs(fine)
    tops = (heights == ndimage.maximum_filter(heights, 7)) & (heights > LEAST_PEAK)
    kinds = np.where(fine[tops] > 0, CONDUCTIVE, RESISTIVE)
    discs = list(map(outlines.circle, FINE_GRID[tops], 0.06 + 0.1 * heights[tops]))
    return tuple(Object(int(kinds[i]), discs[i]) for i in np.argsort(-heights[tops]))


def newcomers(imaging: Imaging, scene: Scene) -> Objects:
    """For each class, the small disc that would explain most of the residual; the better one first.

    A disc's effect counts only so far as the present objects could not imitate it.
    """
    prediction, errors = Prediction(imaging, scene), scene.errors(imaging)[:, None]
    free = covered(scene.objects, imaging.grid, 0.1).sum(axis=0) < 0.2
    sites = np.flatnonzero(free & (abs(imaging.grid) < FARTHEST))
    effects = prediction.response.slopes(imaging.interpolation) @ imaging.bumps[:, sites] / errors
    design = prediction.slopes[0] * scene.prior()[1] / errors
    normal = design.T @ design + np.eye(design.shape[1])
    own = effects - design @ np.linalg.solve(normal, design.T @ effects)
    loads = (imaging.data - prediction.data) / errors[:, 0] @ own
    heights = loads / ((own * effects).sum(axis=0) + 1 / HEIGHT_VARIANCE)
    # A disc of extreme contrast acts like a change in log σ of 2 over its area.
    radii = BUMP_WIDTH * np.sqrt(abs(heights))
    found = []
    for kind, sign in SIGNS.items():
        gains = loads * heights * (sign * heights > 0) * (radii > SMALLEST / 2)
        if gains.max(initial=0) > LEAST_PROMISE:
            best = gains.argmax()
            disc = outlines.circle(imaging.grid[sites[best]], np.clip(radii[best], 0.06, 0.15))
            found.append((gains[best], Object(kind, disc)))
    return tuple(item for _, item in sorted(found, key=lambda pair: -pair[0]))


def redrawn(scene: Scene) -> Objects:
    """The objects traced afresh, which unties loops, joins what touches and cuts thin necks."""
    found: list[Object] = []
    for kind, weak in sorted({(item.kind, item.weak) for item in scene.objects}):
        alike = tuple(item for item in scene.objects if (item.kind, item.weak) == (kind, weak))
        traced = _traced(kind, covered(alike, FINE_GRID, 0.07).sum(axis=0), 0.45)
        found += [Object.usual(kind, item.outline, weak) for item in traced]
    return tuple(found)


def halves(item: Object) -> Objects:
    """The two parts, a little shrunk, on either side of the object's narrowest waist."""
    curve = WAVES @ item.outline
    along = np.cumsum(abs(curve - np.roll(curve, 1)))
    apart = abs(along - along[:, None])
    apart = np.minimum(apart, along[-1] - apart)
    waists = np.where(
        apart > along[-1] / 5, (abs(curve - curve[:, None]) + 0.05) / (apart + 1e-9), np.inf
    )
    first, last = sorted(divmod(int(waists.argmin()), curve.size))
    parts = curve[first : last + 1], np.append(curve[last:], curve[: first + 1])
    traced = (outlines.through(np.append(part, part[0])) for part in parts)
    shrunk = (np.append(part[0], 0.85 * part[1:]) for part in traced)
    return tuple(Object.usual(item.kind, outline, item.weak) for outline in shrunk)


def _is_speck(item: Object) -> bool:
    return outlines.area(item.outline) < np.pi * SMALLEST**2


def _magnified(field: Array) -> Array:
    fine = ndimage.zoom(field.reshape(AXIS.size, -1), 3) * (abs(FINE_GRID) < FARTHEST)
    return fine / max(abs(fine).max(), FAINTEST)


def _traced(kind: int, values: Array, level: float) -> list[Object]:
    """An object for each region, bar specks and holes, where `values` on `FINE_GRID` exceed `level`."""
    found = []
    for path in find_contours(np.pad(values, 1), level, positive_orientation="low"):
        points = (path - 1) @ [1j, 1] * (FINE_AXIS[1] - FINE_AXIS[0]) - (1 + 1j)
        if np.sum((points[:-1].conj() * points[1:]).imag) > 0:
            found.append(Object(kind, outlines.through(points)))
    return [item for item in found if not _is_speck(item)]
