"""Cross-hole inversion: sharp beds, bad picks, surveyed holes, and what must be refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sketchinv_experiments.crosswell.rays import Grid
from sketchinv_field.crosshole import invert_crosshole
from sketchinv_field.crosshole.section import lie_on_a_line
from sketchinv_field.crosshole.smoothing import roughness
from sketchinv_field.crosshole.travel_times import read_travel_times

PICKS = Path(__file__).with_name("picks")
NAMES_3D = ["sx", "sy", "sz", "rx", "ry", "rz"]
DOWN = np.linspace(0, 1, 8)[:, None]


@pytest.fixture
def save(tmp_path):
    def save(table):
        table.to_csv(tmp_path / "survey.csv", index=False)
        return tmp_path / "survey.csv"

    return save


def line(start, end, n=12):
    return np.linspace(start, end, n)


def pairs(sources, receivers):
    """Every source with every receiver that is somewhere else."""
    first, second = np.indices((len(sources), len(receivers))).reshape(2, -1)
    apart = (sources[first] != receivers[second]).any(axis=1)
    return sources[first[apart]], receivers[second[apart]]


def uniform_survey(sources, receivers):
    """Exact times between sensors at (x, y, z), at a velocity of 1.5."""
    start, end = pairs(sources, receivers)
    times = np.linalg.norm(end - start, axis=1) / 1.5
    return pd.DataFrame(np.hstack([start, end]), columns=NAMES_3D).assign(t=times)


def assert_finds_the_bed(model, inside, outside):
    distance = abs(model.z - 6.5) - 2
    errors = np.log(model.velocity / np.where(distance < 0, inside, outside))[abs(distance) > 0.4]
    assert np.sqrt(np.mean(errors**2)) < 0.06


@pytest.mark.parametrize(("name", "inside", "outside"), [("slow", 1, 2), ("fast", 2, 1)])
def test_a_bed_of_two_to_one_is_fitted(name, inside, outside):
    inversion = invert_crosshole(PICKS / f"{name}_bed.csv", noise="1%")
    summary = inversion.summary
    assert (summary["stop_reason"], summary["warnings"]) == ("converged", [])
    assert 0.6 < summary["reduced_chi_squared"] < 1.2
    assert_finds_the_bed(inversion.model, inside, outside)


def test_bad_picks_are_left_out_and_named(save):
    table, rows = pd.read_csv(PICKS / "slow_bed.csv"), [7, 30, 31, 66, 101, 125]
    table.loc[rows, "t"] *= [0.1, 1.15, 1.5, 0.8, 3, 0.9]
    inversion = invert_crosshole(save(table), noise="1%")
    assert inversion.predicted.query("outlier").line.tolist() == [row + 2 for row in rows]
    assert all(f"line {row + 2} (" in inversion.report() for row in rows)
    assert inversion.summary["noise_met"]
    assert_finds_the_bed(inversion.model, 1, 2)


def test_a_mistimed_shot_is_named_and_can_be_kept(save):
    table = uniform_survey(DOWN * [0, 0, 7], DOWN * [0, 0, 7] + [6, 0, 0])
    table.loc[table.sz == 3, "t"] += 2
    inversion = invert_crosshole(save(table), noise="1%")
    assert "The source at x = 0, z = 3 lost 8 of its 8 picks" in inversion.report()
    np.testing.assert_allclose(inversion.model.velocity, 1.5, rtol=1e-3)
    kept = invert_crosshole(save(table), noise="5%", keep_outliers=True)
    assert not kept.predicted.outlier.any()
    assert kept.model.loc[kept.model.velocity.idxmin(), ["x", "z"]].tolist() == [0, 3]


def test_a_thin_bed_that_one_level_sees_is_no_outlier(save):
    table = uniform_survey(DOWN * [0, 0, 7], DOWN * [0, 0, 7] + [3, 0, 0]).query("sz == rz")
    inversion = invert_crosshole(save(table.assign(t=table.t / (1 + (table.sz == 0)))), noise="1%")
    assert (inversion.summary["n_outliers"], inversion.summary["noise_met"]) == (0, True)


def test_ground_without_rays_is_not_constrained(save):
    """Shots along the surface, heard in one hole, leave out the far lower corner."""
    table = uniform_survey(DOWN * [7, 0, 0] + [1, 0, 0], DOWN * [0, 0, 7] + [0, 0, 1])
    model = invert_crosshole(save(table), noise="0.5%").model
    assert model.constraint.between(0, 1).all()
    assert model.query("x + z > 12").constraint.max() < 0.05
    assert model.query("1 <= x <= 3 and 1 <= z <= 3").constraint.min() > 0.7


def test_the_penalty_is_the_squared_gradient_until_it_learns_a_dip():
    grid = Grid(np.linspace(0, 6, 13), np.linspace(0, 8, 33))
    x, z = (values.ravel() for values in np.meshgrid(grid.x, grid.z))
    assert np.sum((roughness(grid) @ (2 * x - z)) ** 2) == pytest.approx(5 * 48)
    # A twisted model: the trapezoid rule for ∬ (x² + z²), which is exact plus h²/6 along each axis.
    twisted = 48 * (6**2 / 3 + 0.5**2 / 6 + 8**2 / 3 + 0.25**2 / 6)
    assert np.sum((roughness(grid) @ (x * z)) ** 2) == pytest.approx(twisted)
    learned = roughness(grid, np.tanh(z - x / 2 - 2))
    along, across = (np.sum((learned @ ramp) ** 2) for ramp in (x + z / 2, z - x / 2))
    assert along > 20 * across


@pytest.mark.parametrize(
    ("name", "far", "offset"),
    [("oblique_plane", [6, 8], 0), ("slight_deviation", [10, 0.025], 0.015)],
)
def test_holes_near_a_plane_are_projected(name, far, offset):
    inversion = invert_crosshole(PICKS / f"{name}.csv")
    model = inversion.model
    np.testing.assert_allclose(model.velocity, 1.5, rtol=1e-3)
    assert inversion.summary["plane"]["offset"] == pytest.approx(offset, abs=1e-4)
    assert ("projected on to a vertical plane" in inversion.report()) == (offset > 0)
    ends = model.iloc[[0, -1]][["x", "map_x", "map_y"]]
    np.testing.assert_allclose(ends, [[0, 0, 0], [10, *far]], atol=1e-3)


@pytest.mark.parametrize("azimuth", [90, 200])
def test_times_keep_the_true_distances_of_deviated_holes(save, azimuth):
    cosine, sine = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
    turn = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    holes = DOWN * [1, 2, 9], DOWN * [0, -2, 9] + [10, 0, 0]
    table = uniform_survey(*(hole @ turn + [5e5, 6e6, 0] for hole in holes))
    inversion = invert_crosshole(save(table), noise="0.1%")
    np.testing.assert_allclose(inversion.model.velocity, 1.5, rtol=1e-4)
    assert 1 < inversion.summary["plane"]["offset"] < 1.2
    np.testing.assert_allclose(inversion.predicted.receiver_map_y, table.ry)


def test_a_3d_sgt_file_reads_as_its_table_does(tmp_path):
    table = pd.read_csv(PICKS / "oblique_plane.csv")
    sensors, index = np.unique(
        table[NAMES_3D].to_numpy().reshape(-1, 3), axis=0, return_inverse=True
    )
    rows = [f"{s} {g} {t} 7" for (s, g), t in zip(index.reshape(-1, 2) + 1, table.t, strict=True)]
    lines = ["8", "#x y z", *(f"{x} {y} {z}" for x, y, z in sensors), "16", "#s g t gain", *rows]
    (tmp_path / "holes.sgt").write_text("\n".join(lines))
    survey = read_travel_times(tmp_path / "holes.sgt")
    np.testing.assert_allclose(survey.receivers, table[["rx", "rz"]] + [4, 0])
    assert "These columns were not used: 'gain'." in survey.warnings


def test_holes_far_from_one_plane_are_refused(save):
    hole = DOWN * [0, 0, 60]
    table = uniform_survey(
        hole, np.vstack([hole + np.array(top) for top in ([9, 0, 0], [4, 7, 0])])
    )
    with pytest.raises(ValueError, match="from the best vertical plane"):
        read_travel_times(save(table))


def test_a_surface_line_is_refused():
    with pytest.raises(ValueError, match="surface line"):
        invert_crosshole(PICKS / "surface_line.sgt")


RELIEF = {
    "flat": lambda x: 0 * x,
    "slope": lambda x: 1.2 * x + np.sin(x) / 4,
    "rolling": lambda x: 3 * np.sin(x / 5),
    "steep hill": lambda x: 20 * np.exp(-(((x - 24) / 10) ** 2)),
    "valley": lambda x: 0.9 * abs(x - 24),
    "terrace": lambda x: 3.0 * (x > 20),
    "rough": lambda x: 0.7 * np.sin(x**2),
}


@pytest.mark.parametrize("relief", RELIEF.values(), ids=RELIEF)
@pytest.mark.parametrize(
    ("shots", "buried"),
    [(np.arange(0, 48, 2), 0), ([0, 46], 0), ([-20, 23, 70], 0), (np.arange(0, 48, 8), 1.5)],
)
def test_no_relief_makes_a_section_of_a_surface_line(relief, shots, buried):
    shots, geophones = np.array(shots, float), np.arange(0.0, 48, 2)
    ends = pairs(np.c_[shots, relief(shots) - buried], np.c_[geophones, relief(geophones)])
    assert lie_on_a_line(*ends)


HOLE, SURFACE = line([0, 1], [0, 12]), line([1, 0], [12, 0])
SECTIONS = {
    "deep and narrow": (line([0, 0], [0, 100], 50), line([3, 0], [3, 100], 50)),
    "wide and shallow": (line([0, 0], [0, 8]), line([100, 0], [100, 8])),
    "inclined": (line([0, 0], [6, 10]), line([9, 0], [15, 10])),
    "converging": (line([0, 0], [5, 10]), line([11, 0], [6, 10])),
    "diverging": (line([0, 0], [-6, 10]), line([3, 0], [9, 10])),
    "two galleries": (SURFACE, line([1, 6], [12, 6])),
    "surface to hole": (SURFACE, HOLE),
    "surface to inclined hole": (SURFACE, line([0, 1], [8, 9])),
    "one shot to a hole": (SURFACE[-1:], HOLE),
    "all to all": (np.vstack([HOLE, SURFACE, line([13, 1], [13, 12])]),) * 2,
    "line with a hole": (
        line([-20, 0], [20, 0], 6),
        np.vstack([line([-23, 0], [23, 0], 24), HOLE]),
    ),
}


@pytest.mark.parametrize("sensors", SECTIONS.values(), ids=SECTIONS)
def test_surveys_that_cross_the_ground_are_sections(sensors):
    assert not lie_on_a_line(*pairs(*sensors))


def test_following_the_hint_about_columns_gives_the_right_velocity(save):
    path = save(pd.read_csv(PICKS / "hinted_columns.csv").rename(columns={"arrival": "onset"}))
    with pytest.raises(ValueError, match=r"no column 'time'.*must name all 8 in the file's order"):
        invert_crosshole(path)
    inversion = invert_crosshole(path, columns=[*NAMES_3D, "time", "std"])
    np.testing.assert_allclose(inversion.model.velocity, 1.5, rtol=1e-3)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            "source_x,source_z,receiver_x,receiver_z,time,std",
            "names 6 columns, but the rows have 8",
        ),
        ("sx,sz,rx,rz,t,std,_,_", "reads 'sy' as sz and drops 'arrival', 'sigma'"),
        ("sx,_,sz,rx,_,rz,t,std", "'sy' and 'ry' look like a y that varies"),
        ("sx,sy,sz,rx,_,rz,t,std", "no column 'receiver_y'"),
    ],
)
def test_columns_that_would_misplace_the_sensors_are_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        read_travel_times(PICKS / "hinted_columns.csv", columns=columns)


@pytest.mark.parametrize(
    ("names", "columns", "message"),
    [
        ({"sy": "Src Y", "ry": "yr"}, None, "'src_y' and 'yr' look like a y that varies"),
        ({"ry": "gy"}, None, "no column 'receiver_y'"),
        ({"sz": "source_elevation"}, None, "must be measured the same way"),
        ({"sx": "sx (ft)", "rx": "rx (m)"}, "sx,sy,sz,rx,ry,rz,t", "must share one unit"),
    ],
)
def test_coordinates_that_do_not_belong_together_are_refused(save, names, columns, message):
    path = save(pd.read_csv(PICKS / "oblique_plane.csv").rename(columns=names))
    with pytest.raises(ValueError, match=message):
        read_travel_times(path, columns=columns)


def test_a_distance_along_the_section_may_replace_x_and_y(save):
    path = save(pd.read_csv(PICKS / "oblique_plane.csv").assign(first=0, second=10))
    survey = read_travel_times(path, columns="_,_,sz,_,_,rz,t,sx,rx")
    np.testing.assert_allclose(survey.distances() / survey.times, 1.5, rtol=1e-3)


def test_a_constant_y_keeps_the_files_x_and_dropped_columns_are_named(save):
    table = pd.read_csv(PICKS / "oblique_plane.csv").assign(sx=-4, sy=3, ry=3, sigma=0.1)
    survey = read_travel_times(save(table))
    assert (survey.plane, survey.sources[0, 0]) == (None, -4)
    assert survey.warnings == ["These columns were not used: 'sigma'."]


def test_arrenaes(shared):
    """With ``-s`` this prints the figures of docs/field-results.md."""
    path = shared / "data" / "arrenaes_AM13.eas"
    with pytest.raises(ValueError, match="--columns"):
        invert_crosshole(path)
    inversion = invert_crosshole(path, columns="source_x,source_z,receiver_x,receiver_z,time,std")
    velocity = inversion.model.velocity
    print(inversion.report(), f"Velocity {velocity.min():.3f} to {velocity.max():.3f}", sep="\n")
    assert inversion.summary["converged"]
    assert inversion.summary["reduced_chi_squared"] < 1.1
    assert velocity.between(0.12, 0.17).all()
