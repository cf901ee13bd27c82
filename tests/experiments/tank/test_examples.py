import numpy as np
import pytest
from scipy import ndimage

from sketchinv_experiments.tank.examples import challenge_patterns, random_objects, score
from sketchinv_experiments.tank.mesh import pixel_centers

POINTS = pixel_centers(256)


def test_the_score_against_its_definition_by_filters():
    truth = (abs(POINTS - 0.4) < 0.3) + 2 * (abs(POINTS + 0.5j) < 0.2)
    recovered = (abs(POINTS - 0.45) < 0.25) + 2 * (abs(POINTS + 0.4j + 0.1) < 0.2)

    def mean(image):
        options = {"sigma": 80, "radius": 160, "mode": "constant"}
        weights = ndimage.gaussian_filter(np.ones(image.shape), **options)
        return ndimage.gaussian_filter(image, **options) / weights

    values = []
    for kind in 1, 2:
        a, b = 1.0 * (truth == kind), 1.0 * (recovered == kind)
        m, n = mean(a), mean(b)
        top = (2 * m * n + 1e-4) * (2 * (mean(a * b) - m * n) + 9e-4)
        values.append(top / ((m**2 + n**2 + 1e-4) * (mean(a**2 + b**2) - m**2 - n**2 + 9e-4)))
    assert score(truth, recovered) == pytest.approx(np.mean(values))
    assert score(truth, truth) == pytest.approx(1)


def test_the_patterns_have_the_challenges_size_and_rank():
    currents, pattern = challenge_patterns()
    assert (currents.shape, pattern.shape) == ((32, 76), (32, 31))
    assert np.linalg.matrix_rank(currents) == 15


def test_random_objects_keep_off_the_wall():
    tanks = [random_objects(np.random.default_rng(seed)) for seed in range(20)]
    assert {len(objects) for objects in tanks} == {1, 2, 3, 4}
    assert max(abs(corners).max() for objects in tanks for _, corners in objects) < 0.88
