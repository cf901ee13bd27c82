"""A trace estimate that deflates, and then samples what remains until it is provably accurate.

The plan is that of Persson, Cortinovis and Kressner's adaptive Hutch++, but the rules are our own.
docs/trace.md proves the guarantee, in the steps that are named here.
"""

import math

import numpy as np
from scipy.linalg import norm, orth
from scipy.special import gammaincinv

from sketchinv._checks import Array
from sketchinv.estimators.gamma import LARGE_SHAPE
from sketchinv.estimators.products import MOST_COMPARED, Products

# These set the cost alone: the guarantee holds whatever they are.
SMALL_SIZE = 128  # up to here, a quarter of the size is too few products to deflate and sample
TRIAL_SHARE = 1 / 4  # of the size: the most products spent before an exact finish
DEFLATION_SHARE = 1 / 5  # of the size, which leaves some of the trial for sampling
BASIS_ENTRIES = 2**25  # 256 MiB of deflated directions, or FIRST_BLOCK of them if that is larger
FIRST_BLOCK = 8
CAUTION = 1.25  # about how far `norm_bound` exceeds the norm, at 150 probes
NEGLIGIBLE = 1e-8  # a direction this much weaker than the strongest is mostly round-off


def adaptive_trace(
    products: Products, epsilon: float, delta: float, rng: np.random.Generator
) -> float:
    """The trace to a relative error `epsilon`, with probability at least 1 − `delta`."""
    size = products.size
    if size <= SMALL_SIZE:
        return _exact_trace(products)
    basis, known = _deflate(products, epsilon, delta, rng)
    looks = [FIRST_BLOCK]  # the sample sizes at which the accuracy is tested, fixed before sampling
    while looks[-1] < (1 + TRIAL_SHARE) * size:
        looks.append(looks[-1] * 4 // 3)
    risk = delta / (6 * len(looks))
    n, total, length, needed = 0, 0.0, 0.0, math.inf
    for look in looks:
        more = math.ceil(min(look, needed)) - n
        if needed - n > size and products.count + more > TRIAL_SHARE * size:
            break
        for probes in products.probes(more, rng):
            forms, images = _remainder(products, basis, probes)
            total, length = total + forms, math.hypot(length, norm(images.ravel("K")))
        n += more
        estimate, typical = known + total / n, length / math.sqrt(n)
        if n == look:
            most = norm_bound(typical, n, risk)
            least = abs(estimate) - deviation(most, n, risk)
            needed = min(needed, enough_probes(most, epsilon * least, delta / 4))
        if n >= needed:
            return estimate
        likely = enough_probes(typical, epsilon * abs(estimate), delta / 4)
        if min(likely, needed) - n > size:
            break
    return _exact_trace(products)


def norm_bound(typical: float, n: int, risk: float) -> float:
    """A bound on ‖R‖_F from the root mean square of ‖Rw‖ over `n` probes, wrong at `risk` (step 2)."""
    shape = min(n / 2, LARGE_SHAPE)  # SciPy loses accuracy beyond it, and a smaller shape is safe
    quantile = gammaincinv(shape, risk) / shape
    return typical / math.sqrt(quantile) if quantile > 0 else math.inf


def deviation(frobenius: float, n: float, risk: float) -> float:
    """What the error of a mean of `n` or more probes exceeds, on one side, at `risk` (step 1)."""
    share = -math.log(risk) / n
    return 2 * frobenius * (math.sqrt(share) + share)


def enough_probes(frobenius: float, tolerance: float, risk: float) -> float:
    """The n at which `deviation` falls to `tolerance`."""
    if frobenius == 0:
        return 0.0
    if not tolerance > 0:
        return math.inf
    ratio = frobenius / tolerance
    root = ratio + math.sqrt(ratio * (ratio + 2))
    return -math.log(risk) * root * root


def _deflate(
    products: Products, epsilon: float, delta: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """Orthonormal columns Q and tr(QᵀAQ). Q grows while that saves more products than it costs."""
    size = products.size
    budget = int(DEFLATION_SHARE * size)
    room = min(budget // 2, max(FIRST_BLOCK, BASIS_ENTRIES // size))
    basis, rank, known = np.empty((size, room), order="F"), 0, 0.0
    while spare := min(room - rank, (budget - products.count) // 2):
        width = min(max(FIRST_BLOCK, rank // 4), products.width, spare)
        old = basis[:, :rank]
        forms, sketch = _remainder(products, old, next(products.probes(width, rng)))
        frobenius = norm(sketch.ravel("K")) / math.sqrt(width)
        tolerance = epsilon * abs(known + forms / width) / CAUTION
        cost = enough_probes(frobenius, tolerance, delta / 4)
        if cost <= 2 * width or math.isinf(frobenius):
            break
        # Each projection removes the round-off that the step before it has magnified.
        new = _project(old, orth(_project(old, sketch / frobenius), NEGLIGIBLE))
        images = _project(old, products(new, random=False))
        inner = new.T @ images
        known += float(np.trace(inner))
        basis[:, rank : rank + new.shape[1]] = new
        rank += new.shape[1]
        # The share of ‖R‖_F² that went with this block, if R is symmetric. Later ones seldom take more.
        gain = float(2 * norm(images / frobenius) ** 2 - norm(inner / frobenius) ** 2)
        if gain * cost < 2 * width or (1 - gain * spare / width) * cost > size:
            break
    return basis[:, :rank], known


def _remainder(products: Products, basis: Array, probes: Array) -> tuple[float, Array]:
    """The sum of wᵀRw over the `probes`, and their images Rw, for R = (I − QQᵀ) A (I − QQᵀ)."""
    probes = _project(basis, probes)
    images = _project(basis, products(probes, random=True))
    return float(np.einsum("ij,ij->", probes, images)), images


def _project(basis: Array, vectors: Array) -> Array:
    return vectors - basis @ (basis.T @ vectors)


def _exact_trace(products: Products) -> float:
    """The sum of the diagonal, from one product for each entry."""
    size, width = products.size, min(products.width, MOST_COMPARED)
    total = 0.0
    for first in range(0, size, width):
        units = np.eye(size, min(width, size - first), -first, order="F")
        total += float(np.trace(products(units, random=False), -first))
    return total
