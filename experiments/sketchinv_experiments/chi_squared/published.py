"""How far a published histogram, image or profile lies from ours."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from sketchinv._checks import Array
from sketchinv_workflow.chapter.measured import Measured, resampled


def histogram_gap(values: Array, bars: pd.DataFrame) -> float:
    """The two-sample Kolmogorov–Smirnov statistic of `values` and a histogram, at the bars' edges.

    `bars` has the columns low, high and count. The largest gap between the two cumulative shares is
    scaled by √(nm / (n + m)) for samples of n and m. Two samples of one distribution then exceed 1.82
    no more often than a normal variable lies three standard deviations from its mean.
    """
    counts = bars["count"].to_numpy()
    n, m, edges = len(values), counts.sum(), np.append(bars.low.iloc[0], bars.high)
    ours = np.searchsorted(np.sort(values), edges) / n
    return float(abs(ours - np.append(0, counts.cumsum()) / m).max() * np.sqrt(n * m / (n + m)))


def against_draws(picture: Array, draws: Array, sensitive: bool = False) -> dict[str, Measured]:
    """Compare one `picture`, (n,), with our `draws` of it, (n_draws, n), by root mean square distance.

    `distance` is its median distance from them, and `scatter` their median distance from one another.
    Their `ratio` is near 1 if the picture could be one more draw.
    """
    scale = np.sqrt(picture.size)
    to_picture, mutual = cdist(draws, picture[None])[:, 0] / scale, cdist(draws, draws) / scale
    np.fill_diagonal(mutual, np.nan)
    to_others = np.nanmedian(mutual, axis=1)
    return {
        "distance": resampled(np.median, to_picture, sensitive=sensitive),
        "scatter": resampled(np.median, to_others, sensitive=sensitive),
        "ratio": resampled(_ratio_of_medians, to_picture, to_others, sensitive=sensitive),
    }


def _ratio_of_medians(above: Array, below: Array) -> float:
    return float(np.median(above) / np.median(below))
