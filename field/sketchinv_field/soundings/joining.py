"""Join the files of one survey, such as a meter's Hi and Lo exports, into one table of stations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sketchinv._checks import Array
from sketchinv_experiments.soil.induction import Coil
from sketchinv_field.soundings.positions import DEGREES, POSITION, plan

MAX_MATCH_DISTANCE = 5.0  # m; a handheld GPS finds a place again to within this
_REPEAT_STEP = 1e-5  # m between rows at one position, so that the k-th pairs with the k-th


@dataclass(frozen=True)
class Sheet:
    """The rows of one or more files: a column for each heading, and one for each of `coils`."""

    name: str
    coils: frozenset[Coil]
    rows: pd.DataFrame


def join(sheets: list[Sheet], match_distance: float | None) -> tuple[Sheet, list[str]]:
    """One sheet, and warnings that say how it was made.

    Files that share a coil cover different stations, and are stacked. Files with different coils
    cover the same stations, and are matched. No row is dropped or used twice.
    """
    stacks: list[Sheet] = []
    warnings = []
    for sheet in sheets:
        for index, stack in enumerate(stacks):
            if stack.coils & sheet.coils:
                stacks[index] = _united(stack, sheet, pd.concat([stack.rows, sheet.rows]))
                warnings.append(
                    f"The same coils are in {stack.name} and in {sheet.name}, so their rows were "
                    "taken for different stations."
                )
                break
        else:
            stacks.append(sheet)
    joined = stacks[0]
    for stack in stacks[1:]:
        partners, how = _partners(joined, stack, match_distance)
        alone = partners < 0
        warnings.append(
            f"{(~alone).sum()} rows of {joined.name} and {stack.name} were paired {how}."
        )
        if (n_first := len(joined.rows) - (~alone).sum()) or alone.any():
            warnings.append(
                f"{n_first} row(s) of {joined.name} and {alone.sum()} of {stack.name} have no "
                "partner, and were inverted alone; stations.csv gives each station's lines."
            )
        partners[alone] = len(joined.rows) + np.arange(alone.sum())
        # A station takes each value from the first of its rows to have one.
        both = pd.concat([joined.rows, stack.rows.set_axis(partners)])
        joined = _united(joined, stack, both.groupby(level=0).first())
    return joined, warnings


def _united(first: Sheet, second: Sheet, rows: pd.DataFrame) -> Sheet:
    name = f"{first.name} + {second.name}"
    return Sheet(name, first.coils | second.coils, rows.reset_index(drop=True))


def _partners(first: Sheet, second: Sheet, distance: float | None) -> tuple[Array, str]:
    """For each row of `second`, its row of `first` or -1; and in words, how they were paired."""
    places = pd.concat([first.rows, second.rows])[[*POSITION, *DEGREES]]
    for name in places:
        if first.rows[name].isna().all() or second.rows[name].isna().all():
            places[name] = np.nan
    if np.isfinite(points := plan(places)[0]).any():
        ours, theirs = np.split(points, [len(first.rows)])
        footprint = max(coil.spacing for coil in first.coils | second.coils)
        return _by_position(ours, theirs, distance, footprint)
    if all(sheet.rows["station"].notna().all() for sheet in (first, second)):
        keys = [
            pd.MultiIndex.from_arrays([rows["station"], rows.groupby("station").cumcount()])
            for rows in (first.rows, second.rows)
        ]
        return keys[0].get_indexer(keys[1]), "by their station names"
    if len(first.rows) != len(second.rows):
        raise ValueError(
            f"{first.name} has {len(first.rows)} rows and {second.name} has {len(second.rows)}, and "
            "they share no positions or station names to pair them by; add either to both files"
        )
    how = "by row number, as they share no positions or names: check that this is right"
    return np.arange(len(first.rows)), how


def _by_position(
    ours: Array, theirs: Array, distance: float | None, footprint: float
) -> tuple[Array, str]:
    """By default a partner is nearer than halfway to the next station.

    Two walks over a field seldom meet that closely. So if most rows stay alone, a partner may be as
    far off as the longest coil spacing, within which the meter sees much the same ground.
    """
    gap = min(typical_gap(ours), typical_gap(theirs))
    limit = min(0.499 * gap, MAX_MATCH_DISTANCE) if distance is None else distance
    partners = _nearest(ours, theirs, limit)
    if distance is None and 2 * (partners >= 0).sum() < min(len(ours), len(theirs)):
        limit = max(limit, footprint)
        partners = _nearest(ours, theirs, limit)
    paired = partners >= 0
    farthest = np.linalg.norm(theirs[paired] - ours[partners[paired]], axis=1).max(initial=0)
    how = f"by position, at most {round(farthest, 6):.2g} m apart (--match-distance {limit:.2g})"
    if _repeats(theirs[paired]).any():
        how += ", and in their order where a position repeats"
    return partners, how


def typical_gap(points: Array) -> float:
    """The median distance from a position to the nearest other one; infinite if there is none."""
    distinct = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
    if len(distinct) < 2:
        return np.inf
    return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))


def _nearest(ours: Array, theirs: Array, limit: float) -> Array:
    """Each of `theirs` claims the nearest free one of `ours`, and the nearest claimant gets it."""
    partners = np.full(len(theirs), -1)
    free, seeking = (np.flatnonzero(np.isfinite(points).all(axis=1)) for points in (ours, theirs))
    while free.size and seeking.size:
        targets, seekers = (
            np.column_stack([points, _REPEAT_STEP * _repeats(points)])
            for points in (ours[free], theirs[seeking])
        )
        claims = KDTree(targets).query(seekers)[1]
        apart = np.linalg.norm(theirs[seeking] - ours[free[claims]], axis=1)
        order = np.lexsort([abs(seekers[:, 2] - targets[claims, 2]), apart])
        order = order[apart[order] <= limit]
        winners = order[np.unique(claims[order], return_index=True)[1]]
        partners[seeking[winners]] = free[claims[winners]]
        free = np.delete(free, claims[winners])
        seeking = seeking[np.setdiff1d(order, winners)]
    return partners


def _repeats(points: Array) -> Array:
    """How many earlier points lie at the same place as each."""
    return pd.DataFrame(points).groupby([0, 1]).cumcount().to_numpy()
