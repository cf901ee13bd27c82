"""The kinds of picture that the notebooks on Mead and Hammerquist (2013) share."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from sketchinv._checks import Array
from sketchinv.compendium.style import COLORS, WIDTH
from sketchinv.examples import soil, tomography


def velocity_maps(slownesses: Mapping[str, Array], width: float = WIDTH) -> Figure:
    """Cross-well models by title, on one scale, bilinear between nodes as the rays see them."""
    figure, axes = plt.subplots(
        1, len(slownesses), figsize=(width, 3.2), sharey=True, squeeze=False, layout="compressed"
    )
    half = tomography.GRID.spacing[0] / 2
    low, high = tomography.NODES[0] - half, tomography.NODES[-1] + half
    for ax, (title, slowness) in zip(axes[0], slownesses.items(), strict=True):
        image = ax.imshow(
            1 / slowness.reshape(tomography.GRID.shape),
            extent=(low, high, high, low),
            interpolation="bilinear",
            interpolation_stage="data",
            vmin=2450,
            vmax=3250,
        )
        ax.set(title=title, xlabel="distance (m)", xlim=(-40, 1640), ylim=(1640, -40))
        ax.set(xticks=np.arange(0, 1601, 400), yticks=np.arange(0, 1601, 400))
    axes[0, 0].set_ylabel("depth (m)")
    figure.colorbar(image, ax=axes, label="velocity (m/s)", extend="both")
    return figure


def staircase(ax: Axes, conductivity: Array, std: Array | None = None) -> None:
    """A layered model beside the truth, in a band of two standard deviations if given."""
    edges = np.append(soil.METER.tops, 2.4)
    if std is not None:
        low, high = conductivity - 2 * std, conductivity + 2 * std
        ax.stairs(high, edges, baseline=low, fill=True, color=COLORS[0], alpha=0.2)
    ax.stairs(soil.TRUTH, edges, baseline=None, color="black", linestyle="--", label="truth")
    ax.stairs(conductivity, edges, baseline=None, color=COLORS[0], linewidth=1.6, label="estimate")
    ax.set(xlabel="depth (m)", ylabel="conductivity (mS/m)", xlim=edges[[0, -1]])


def profiles(conductivities: Mapping[str, Array], same_scale: bool = True) -> Figure:
    """Layered models by title."""
    figure, axes = plt.subplots(1, len(conductivities), figsize=(WIDTH, 2.8), sharey=same_scale)
    for ax, (title, model) in zip(axes, conductivities.items(), strict=True):
        staircase(ax, model)
        ax.set_title(title)
        if same_scale:
            ax.label_outer()
    axes[-1].legend(loc="upper left")
    return figure


def histograms(functionals: Array, freedom: int) -> Figure:
    """A panel for each column of `functionals`, (n_trials, 6), under the χ² density."""
    figure, axes = plt.subplots(2, 3, figsize=(WIDTH, 4.3), sharex=True, sharey=True)
    law = stats.chi2(freedom)
    edges = np.linspace(law.ppf(1e-5), 1.15 * law.isf(1e-5), 37)
    smooth = np.linspace(edges[0], edges[-1], 300)
    for step, (ax, values) in enumerate(zip(axes.flat, functionals.T, strict=True), start=1):
        density = np.histogram(values, edges)[0] / (values.size * np.diff(edges))
        ax.stairs(density, edges, fill=True, color=COLORS[5], label="trials")
        ax.plot(smooth, law.pdf(smooth), color="black", label=rf"$\chi^2_{{{freedom}}}$ density")
        ax.axvline(values.mean(), color=COLORS[1], label="mean")
        _annotate(ax, values, stats.kstest(values, law.cdf).statistic, edges[-1])
        ax.set(title=f"iteration {step}", xlabel="linearised functional", ylabel="density")
        ax.label_outer()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _annotate(ax: Axes, values: Array, distance: float, limit: float) -> None:
    lines = [f"mean {values.mean():.1f}", f"KS distance {distance:.3f}"]
    if beyond := np.sum(values > limit):
        lines.append(f"{beyond} off the scale")
    ax.text(1, 0.97, "\n".join(lines), transform=ax.transAxes, ha="right", va="top", size=7.5)
