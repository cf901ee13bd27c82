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
from sketchinv_field.tank.scene import Object, Scene

# The fall in cost that each object must earn, and that each class must earn besides. A mix of weak
# and strong objects counts as one object more.
PRICE, CLASS_PRICE = 15.0, 40.0
USUAL_MOTTLE = 0.01  # more is charged for, or weak objects would pass as mottle, free of any price
MOST_OBJECTS = 6
WEAK_FIELD = 1.5  # |log σ|; no weak object takes the smooth image beyond it
CLOSE = 6.0  # a difference in cost that leaves a doubt: odds of 20 to 1
ODD, LARGE = 0.2, 0.05  # the wiggle and the area from which an object may really be two
# In the unit of Imaging.work: when to start no more changes, and what the last steps may add.
MOST_WORK, GRACE = 2600, 400


def price(scene: Scene) -> float:
    n_classes = len({item.kind for item in scene.objects})
    mixed = len({item.weak for item in scene.objects}) > 1
    for_mottle = (scene.mottle / USUAL_MOTTLE) ** 2
    return PRICE * (len(scene.objects) + mixed) + CLASS_PRICE * n_classes + for_mottle


class Search:
    """Finds the best `scene`, from no object and from starts in the smooth `field`.

    Attributes
    ----------
    history
        For each change tried, its name, the cost with the prices, and whether it was kept.
    settled
        Whether the search ended because no change helped, and not at its limit of work.
    n_doubted
        The number of objects that were removed at the end, as too small to believe.
    undecided
        Whether an object could almost as well have the other prior of contrast, at another size.
    """

    def __init__(self, imaging: Imaging, field: Array, progress: Callable[[str], None]) -> None:
        self._imaging, self._field, self._progress = imaging, field, progress
        self.history: list[tuple[str, float, bool]] = []
        self.scene = empty = Scene(())
        self._try("no object", (), empty)
        regions = proposals.level_sets(field)[:MOST_OBJECTS]
        self._try("level sets", regions, empty)
        self._try("peaks", proposals.peaks(field)[: MOST_OBJECTS - 1], empty)
        if abs(field).max() < WEAK_FIELD:
            weak = tuple(Object.usual(item.kind, item.outline, weak=True) for item in regions)
            self._try("weak level sets", weak, empty)
        changes = self._drop, self._recast, self._add, self._redraw, self._sharpen, self._split
        n_idle = 0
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
        self.undecided = any(map(self._is_undecided, range(len(objects))))

    @property
    def value(self) -> float:
        """The scene's cost with the prices of its objects."""
        return self.scene.cost + price(self.scene)

    def _try(self, name: str, objects: Objects, start: Scene | None = None) -> bool:
        """Refine `objects`, and keep them if they are better. A fresh `start` gets all its rounds."""
        self._progress(f"objects: {name}")
        trial = replace(start or self.scene, objects=objects)
        rival = np.inf if start else self.value - price(trial)
        trial = refine(self._imaging, trial, MOST_WORK + GRACE, rival)
        value = trial.cost + price(trial)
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
        while self._has_room():
            objects, newcomers = self.scene.objects, proposals.newcomers(self._imaging, self.scene)
            if not objects or any(item.weak for item in objects):
                newcomers = (*map(Object.recast, newcomers), *newcomers)
            if not any(self._try("add", (*objects, item)) for item in newcomers):
                break
            self._recast(first=len(objects))  # or a weak object would fill up with strong specks

    def _recast(self, first: int = 0) -> None:
        for index in reversed(range(first, len(self.scene.objects))):
            if objects := self._with_recast(index):
                self._try("recast", objects)

    def _with_recast(self, index: int) -> Objects:
        """The objects with this one recast and put last; none if it is large and plainly strong."""
        item = self.scene.objects[index]
        height = abs(self._field[abs(self._imaging.grid - item.outline[0]).argmin()])
        if not item.weak and area(item.outline) > LARGE and height > WEAK_FIELD:
            return ()
        return (*self._without(index), item.recast())

    def _is_undecided(self, index: int) -> bool:
        if not (objects := self._with_recast(index)):
            return False
        other = replace(self.scene, objects=objects)
        other = refine(self._imaging, other, MOST_WORK + GRACE, self.scene.cost)
        growth = area(other.objects[-1].outline) / area(self.scene.objects[index].outline)
        return other.cost < self.scene.cost + CLOSE and not 0.5 < growth < 2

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
