"""Find which objects there are, by trying changes and keeping those that make the data likelier."""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle

import numpy as np

from sketchinv._checks import Array
from sketchinv_experiments.tank.outlines import area
from sketchinv_field.tank import proposals
from sketchinv_field.tank.imaging import Imaging
from sketchinv_field.tank.proposals import Objects
from sketchinv_field.tank.refinement import refine, sharpened
from sketchinv_field.tank.scene import Scene

# The fall in cost that each object must earn, and that each class must earn besides.
PRICE, CLASS_PRICE = 15.0, 40.0
MOST_OBJECTS = 6
ODD, LARGE = 0.2, 0.05  # the wiggle and the area from which an object may really be two
# In the unit of Imaging.work: when to start no more changes, and what the last steps may add.
MOST_WORK, GRACE = 2600, 400


def price(objects: Objects) -> float:
    return PRICE * len(objects) + CLASS_PRICE * len({item.kind for item in objects})


class Search:
    """Finds the best `scene`, from no object and from two starts in the smooth `field`.

    Attributes
    ----------
    history
        For each change tried, its name, the cost with the prices, and whether it was kept.
    settled
        Whether the search ended because no change helped, and not at its limit of work.
    n_doubted
        The number of objects that were removed at the end, as too small to believe.
    """

    def __init__(self, imaging: Imaging, field: Array, progress: Callable[[str], None]) -> None:
        self._imaging, self._progress = imaging, progress
        self.history: list[tuple[str, float, bool]] = []
        self.scene = empty = Scene(())
        self._try("no object", (), empty)
        self._try("level sets", proposals.level_sets(field)[:MOST_OBJECTS], empty)
        self._try("peaks", proposals.peaks(field)[: MOST_OBJECTS - 1], empty)
        changes, n_idle = (self._drop, self._add, self._redraw, self._sharpen, self._split), 0
        for change in cycle(changes):
            before = self.value
            change()
            n_idle = n_idle + 1 if before - self.value < PRICE / 2 else 0
            if n_idle == len(changes) or self._imaging.work > MOST_WORK:
                break
        self.settled = n_idle == len(changes)
        if not self.settled:
            self._drop()
        self.n_doubted = len(self.scene.objects)
        while len(objects := proposals.believed(self.scene.objects)) < len(self.scene.objects):
            self.scene = refine(imaging, replace(self.scene, objects=objects), imaging.work + GRACE)
        self.n_doubted -= len(objects)

    @property
    def value(self) -> float:
        """The scene's cost with the prices of its objects."""
        return self.scene.cost + price(self.scene.objects)

    def _try(self, name: str, objects: Objects, start: Scene | None = None) -> bool:
        """Refine `objects`, and keep them if they are better. A fresh `start` gets all its rounds."""
        self._progress(f"objects: {name}")
        rival = np.inf if start else self.value - price(objects)
        trial = refine(
            self._imaging, replace(start or self.scene, objects=objects), MOST_WORK + GRACE, rival
        )
        value = trial.cost + price(objects)
        kept = bool(value < self.value)
        self.history.append((name, value, kept))
        self.scene = trial if kept else self.scene
        return kept

    def _drop(self) -> None:
        objects, index = sorted(self.scene.objects, key=lambda item: area(item.outline)), 0
        self.scene = replace(self.scene, objects=tuple(objects))
        while index < len(self.scene.objects):
            index += not self._try("drop", self._without(index))

    def _add(self) -> None:
        added = True
        while added and self._has_room():
            newcomers = proposals.newcomers(self._imaging, self.scene)
            added = any(self._try("add", (*self.scene.objects, item)) for item in newcomers)

    def _redraw(self) -> None:
        self._try("redraw", proposals.redrawn(self.scene))

    def _sharpen(self) -> None:
        self._try("sharpen", sharpened(self._imaging, self.scene).objects)

    def _split(self) -> None:
        for index in reversed(range(len(self.scene.objects))):
            item = self.scene.objects[index]
            if self._has_room() and item.wiggle > ODD and area(item.outline) > LARGE:
                self._try("split", self._without(index) + proposals.halves(item))

    def _without(self, index: int) -> Objects:
        return self.scene.objects[:index] + self.scene.objects[index + 1 :]

    def _has_room(self) -> bool:
        return len(self.scene.objects) < MOST_OBJECTS and self._imaging.work < MOST_WORK
