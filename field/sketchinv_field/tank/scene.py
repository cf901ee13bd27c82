"""Objects in the water: their prior, and the data that they predict.

Lengths are in radii of the tank. docs/field-results.md says how the constants were chosen.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sketchinv._checks import Array
from sketchinv_experiments.tank.outlines import ORDERS, Cover, waves
from sketchinv_field.tank.imaging import Imaging

RESISTIVE, CONDUCTIVE = 1, 2
# An object's contrast is |log(σ / water's σ)|. It has one of two priors, and the data choose which.
CONTRAST, CONTRAST_STD = 5.0, 1.2  # strong: plastic and metal
WEAK_CONTRAST, WEAK_CONTRAST_STD = 0.6, 0.3  # weak: agar and vegetables
CONTRAST_UNIT = 0.02  # the length that a step of 1 in the contrast counts as
DECAY = 1.5  # the prior's standard deviation of c_k is wiggle · |c₁| / |k|^DECAY
CENTER_STD, SIZE_STD = 0.5, 0.25  # of c₀ and c₁
LEVEL_STD = 0.03  # of the log of the water's resistivity
REACH, REACH_STD = 0.93, 0.01  # an outline is pushed back from beyond this radius
OVERLAP_STD = 0.001  # of the area that a resistive and a conductive object share
N_PARAMETERS = 2 * ORDERS.size + 1  # of an object
OBJECT_WORK, TERM_WORK = 0.35, 2.2e-5  # of covering the mesh with an object; see Imaging.work
WALL_CHECKS = waves(24)


@dataclass(frozen=True)
class Object:
    """One object. `wiggle` is how far its prior lets it depart from a disc.

    `weak` says which of the two priors its `contrast` has.
    """

    kind: int
    outline: Array
    contrast: float = CONTRAST
    wiggle: float = 0.3
    weak: bool = False

    @classmethod
    def usual(cls, kind: int, outline: Array, weak: bool) -> "Object":
        return cls(kind, outline, WEAK_CONTRAST if weak else CONTRAST, weak=weak)

    def recast(self) -> "Object":
        """With the other prior of contrast, and the same far field: area · tanh(contrast / 2)."""
        contrast = CONTRAST if self.weak else WEAK_CONTRAST
        scale = np.sqrt(np.tanh(max(self.contrast, 0.1) / 2) / np.tanh(contrast / 2))
        outline = np.append(self.outline[0], scale * self.outline[1:])
        return replace(self, outline=outline, contrast=contrast, weak=not self.weak)

    @property
    def parameters(self) -> Array:
        return np.append(self.outline.view(float), CONTRAST_UNIT * self.contrast)

    @property
    def relative_conductivity(self) -> float:
        contrast = np.clip(self.contrast, 0.1, 12)
        return float(np.exp(-contrast if self.kind == RESISTIVE else contrast))

    def prior(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of `parameters`."""
        stds = self.wiggle * max(abs(self.outline[1]), 0.03) / np.maximum(abs(ORDERS), 1) ** DECAY
        stds[:2] = CENTER_STD, SIZE_STD
        usual, std = (WEAK_CONTRAST, WEAK_CONTRAST_STD) if self.weak else (CONTRAST, CONTRAST_STD)
        mean = np.append(np.zeros(N_PARAMETERS - 1), CONTRAST_UNIT * usual)
        return mean, np.append(np.repeat(stds, 2), CONTRAST_UNIT * std)


@dataclass(frozen=True)
class Scene:
    """A guess at what the tank holds.

    Attributes
    ----------
    level
        The log of the water's resistivity, over its first estimate.
    noise, mottle
        What the objects leave unexplained: a multiple of the measured noise, and the standard
        deviation of the bumps of a smooth random field in log σ.
    cost
        −2 log of the data's probability given this number of objects, up to a constant.
    """

    objects: tuple[Object, ...]
    level: float = 0.0
    noise: float = 3.0
    mottle: float = 0.1
    cost: float = np.inf

    @property
    def parameters(self) -> Array:
        return np.concatenate([[self.level], *(item.parameters for item in self.objects)])

    def at(self, parameters: Array) -> "Scene":
        rows = parameters[1:].reshape(-1, N_PARAMETERS)
        objects = tuple(
            replace(item, outline=row[:-1].copy().view(complex), contrast=row[-1] / CONTRAST_UNIT)
            for item, row in zip(self.objects, rows, strict=True)
        )
        return replace(self, objects=objects, level=parameters[0])

    def prior(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of `parameters`."""
        pairs = [([0.0], [LEVEL_STD]), *(item.prior() for item in self.objects)]
        means, stds = zip(*pairs, strict=True)
        return np.concatenate(means), np.concatenate(stds)

    def errors(self, imaging: Imaging) -> Array:
        """The standard deviation of each datum about the prediction."""
        return np.sqrt(self.noise**2 + self.mottle**2 * imaging.spreads)


def covered(objects: tuple[Object, ...], points: Array, blur: float) -> Array:
    """How far each object covers each of the `points`, (n_objects, *points.shape)."""
    shares = np.zeros((len(objects), points.size))
    for row, item in zip(shares, objects, strict=True):
        cover = Cover(item.outline, points.ravel(), blur)
        row[cover.near] = cover.shares
    return shares.reshape(len(objects), *points.shape)


class Prediction:
    """The `data` of a scene, and its `trespass`: residuals for overlaps and for nearing the wall.

    Current runs along an insulator and into a conductor. So a triangle that an insulator partly
    covers takes the mean of σ, and one that a conductor partly covers takes the mean of 1/σ.
    """

    def __init__(self, imaging: Imaging, scene: Scene) -> None:
        centers, self._areas = imaging.physics.centers, imaging.physics.areas
        self._scene, self._parts = scene, []
        log_conductivity, self._shares = np.zeros(centers.size), np.zeros((3, centers.size))
        for item in scene.objects:
            cover = Cover(item.outline, centers, imaging.blur)
            imaging.work += OBJECT_WORK + TERM_WORK * cover.n_terms
            sign = 1 if item.kind == RESISTIVE else -1
            rest = item.relative_conductivity**sign
            mean = 1 - (1 - rest) * cover.shares
            log_conductivity[cover.near] += sign * np.log(mean)
            self._shares[item.kind, cover.near] += cover.shares
            self._parts.append((cover, rest, sign / mean, WALL_CHECKS @ item.outline))
        self.response = imaging.respond(log_conductivity, scene.level)
        self.data = self.response.data
        overlap = self._areas @ (self._shares[RESISTIVE] * self._shares[CONDUCTIVE]) / OVERLAP_STD
        beyond = [np.maximum(abs(curve) - REACH, 0) / REACH_STD for *_, curve in self._parts]
        self.trespass = np.concatenate([[overlap], *beyond])

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The derivatives of `data` and of `trespass` in the scene's parameters."""
        data = [self.data[:, None]]
        trespass = np.zeros((self.trespass.size, self._scene.parameters.size))
        for index, (cover, rest, by_mean, curve) in enumerate(self._parts):
            slopes = cover.slopes()
            chain = np.column_stack([(rest - 1) * slopes, -rest * cover.shares / CONTRAST_UNIT])
            used = cover.shares > 1e-3
            data.append(self.response.slopes((by_mean[:, None] * chain)[used], cover.near[used]))

            columns = slice(1 + index * N_PARAMETERS, (index + 1) * N_PARAMETERS)
            others = self._shares[RESISTIVE + CONDUCTIVE - self._scene.objects[index].kind]
            trespass[0, columns] = (self._areas * others)[cover.near] @ slopes / OVERLAP_STD
            outward = curve / np.maximum(abs(curve), REACH) * (abs(curve) > REACH) / REACH_STD
            rows = slice(1 + index * curve.size, 1 + (index + 1) * curve.size)
            trespass[rows, columns] = (outward[:, None] * WALL_CHECKS.conj()).view(float)
        return np.hstack(data), trespass
