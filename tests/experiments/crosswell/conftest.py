import numpy as np
import pytest


@pytest.fixture
def taylor_ratio():
    """How many times smaller the linearization's error is at a quarter of a step: 16, if it is right."""

    def ratio(survey, slowness, step, tolerance):
        rays = survey.trace(slowness, tolerance)
        change = rays.jacobian() @ step
        large, small = (
            survey.trace(slowness + h * step, tolerance).times() - rays.times() - h * change
            for h in (1, 0.25)
        )
        return np.linalg.norm(large) / np.linalg.norm(small)

    return ratio
