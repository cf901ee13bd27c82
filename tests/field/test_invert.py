"""`sketchinv invert` from the file to the results."""

import argparse
import csv
import inspect
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from sketchinv_experiments.soil.induction import Coil
from sketchinv_field import command
from sketchinv_field.crosshole import invert_crosshole, travel_times
from sketchinv_field.options import RULES
from sketchinv_field.soundings import calibration_gain, invert_soundings, meter_readings
from sketchinv_field.tank import invert_tank
from sketchinv_workflow.cli import main

SAMPLES = Path(__file__).resolve().parents[2] / "samples"
TRUTH = runpy.run_path(str(SAMPLES / "generate.py"))
PICKS, READINGS = SAMPLES / "crosshole.csv", SAMPLES / "soundings.csv"


@pytest.fixture
def invert(tmp_path, capsys):
    """Run the command; return its exit status, what it printed, and its errors."""

    def invert(kind, path, *options, out=tmp_path / "out"):
        status = main(["invert", kind, str(path), "--out", str(out), *options])
        return status, *capsys.readouterr()

    return invert


@pytest.fixture
def save(tmp_path):
    def save(table, **options):
        table.to_csv(tmp_path / "survey.csv", index=False, **options)
        return tmp_path / "survey.csv"

    return save


@pytest.fixture(scope="module")
def section():
    return invert_crosshole(PICKS)


def results(folder):
    assert imread(folder / "model.png").std() > 0.1
    summary = json.loads((folder / "summary.json").read_text())
    predicted = pd.read_csv(folder / "predicted.csv")
    predicted = predicted.query("not outlier") if "outlier" in predicted else predicted
    residuals = (predicted.observed - predicted.predicted) / predicted["std"]
    assert summary["reduced_chi_squared"] == pytest.approx((residuals**2).mean())
    return pd.read_csv(folder / "model.csv"), summary


def error_over_uniform(model):
    """The error in velocity, as a share of that of the best uniform ground."""
    truth = TRUTH["radar_velocity"](model.x, model.z)
    return np.linalg.norm(model.velocity - truth) / np.linalg.norm(truth - truth.mean())


def test_the_samples_are_what_their_script_writes(tmp_path):
    TRUTH["main"](tmp_path)
    for name in "crosshole.csv", "soundings.csv", "soundings_hi.dat", "soundings_lo.dat":
        separator = "," if name.endswith("csv") else "\t"
        fresh, committed = (pd.read_csv(at / name, sep=separator) for at in (tmp_path, SAMPLES))
        pd.testing.assert_frame_equal(fresh, committed, atol=0.011)


def test_crosshole_finds_the_lens(invert, tmp_path):
    status, _, errors = invert("crosshole", PICKS)
    model, summary = results(tmp_path / "out")
    assert (status, errors) == (0, "")
    assert list(model) == ["x", "z", "velocity", "constraint"]
    assert error_over_uniform(model) < 0.3
    assert model.loc[model.velocity.idxmin(), ["x", "z"]].tolist() == pytest.approx(
        [2.5, 5], abs=0.5
    )
    assert 0.6 < summary["reduced_chi_squared"] < 1.2
    assert (summary["stop_reason"], summary["warnings"]) == ("converged", [])


@pytest.mark.parametrize("rule", RULES[1:])
def test_the_other_rules_recover_both_samples(save, rule):
    assert error_over_uniform(invert_crosshole(PICKS, rule=rule).model) < 0.35
    layers = invert_soundings(save(pd.read_csv(READINGS)[:1]), noise="2%", rule=rule).model
    assert layers.conductivity[0] < 20 < 40 < layers.conductivity[layers.top > 0.6].median()


@pytest.mark.parametrize(("name", "sign"), [("crosshole.eas", 1), ("crosshole.sgt", -1)])
def test_every_format_gives_the_same_section(section, name, sign):
    model = invert_crosshole(SAMPLES / name).model
    model = model.assign(z=sign * model.z).sort_values(["z", "x"])
    # A ray along a grid line feels the cell on one side, so a mirror image is not exact.
    np.testing.assert_allclose(model, section.model, rtol=5e-3)


def test_units_and_origin_do_not_matter(section, save):
    table = pd.read_csv(PICKS) * [100, 100, 100, 100, 1e-9, 1e-9] + [5e7, 0, 5e7, 0, 0, 0]
    scaled = invert_crosshole(save(table, sep=";", decimal=",", encoding="utf-16"))
    np.testing.assert_allclose(scaled.model.velocity, 1e11 * section.model.velocity, rtol=1e-3)
    assert scaled.summary["alpha"] == pytest.approx(section.summary["alpha"], rel=1e-2)


def test_soundings_follow_the_dipping_clay(invert, tmp_path):
    status, printed, _ = invert("soundings", READINGS, "--noise", "2%")
    model, summary = results(tmp_path / "out")
    assert status == 0
    assert "Inverted 143 readings and skipped 1" in printed
    assert summary["noise_met"]
    assert list(model) == [
        "station",
        "top",
        "bottom",
        "conductivity",
        "uncertainty_factor",
        "constrained",
    ]
    x = model.station.map(pd.read_csv(READINGS, index_col="station").x)
    truth = TRUTH["soil_conductivity"](x, (model.top + model.bottom) / 2)
    assert np.median(abs(np.log(model.conductivity / truth))) < np.log(1.25)
    clay = model[model.conductivity > np.sqrt(12 * 60)].groupby(x).top.min()
    assert np.mean(abs(clay - (0.3 + 0.8 * clay.index / 46))) < 0.15


def test_a_single_reading_gives_a_uniform_ground(save):
    inversion = invert_soundings(save(pd.DataFrame({"HCP0.5f1000h0": [10]})))
    np.testing.assert_allclose(inversion.model.conductivity, 10, rtol=0.02)
    assert "taken as uniform" in inversion.report()


def test_the_calibration_matches_the_constants_of_emagpy():
    """EMagPy's `gfCorrection` has the mS/m that a CMD-Explorer at F-1m shows per ppt."""
    coils = [Coil("horizontal", 1.48, 1e4, 1), Coil("vertical", 4.49, 1e4, 1)]
    per_ppt = [4 / (2 * np.pi * 1e4 * 4e-7 * np.pi * coil.spacing**2) for coil in coils]
    assert calibration_gain(coils, "f-1m") * per_ppt == pytest.approx([77.90907, 3.512020], 1e-5)


def test_understated_noise_is_reported_and_does_not_spoil_the_section(invert, tmp_path):
    status, printed, _ = invert("crosshole", PICKS, "--noise", "0.01")
    model, summary = results(tmp_path / "out")
    assert status == 0
    assert "The stated noise cannot be met" in printed
    assert "cannot be met" in summary["stop_reason"]
    assert not summary["noise_met"]
    assert error_over_uniform(model) < 0.35


@pytest.mark.parametrize(("rule", "words"), [("chi2", "cannot be met"), ("l-curve", "was not met")])
def test_a_station_that_no_ground_explains_is_named(save, rule, words):
    table = pd.read_csv(READINGS)[:3]
    table.iloc[1, 3] = -40
    inversion = invert_soundings(save(table), rule=rule, keep_outliers=True)
    assert inversion.stations.noise_met.tolist() == [True, False, True]
    assert f"1 of 3 stations: converged, and the stated noise {words}" in inversion.report()
    assert "the worst is station S02" in inversion.summary["warnings"][0]
    assert inversion.figure.get_suptitle().endswith("all meet the noise but station S02")
    constrained = inversion.model.groupby("station").constrained.any()
    assert constrained.tolist() == [True, False, True]
    assert inversion.model.conductivity.between(1e-6, 1e6).all()


@pytest.mark.parametrize(
    ("kind", "change", "options", "message"),
    [
        ("crosshole", lambda t: t.assign(source_z=1, receiver_z=1), [], "lie on one line"),
        (
            "crosshole",
            lambda t: t.replace({"time": {49.04: 49040}}),
            [],
            "line 2: this pick implies",
        ),
        ("crosshole", lambda t: t.replace({"time": {49.04: "late"}}), [], "line 2: 'late'"),
        ("crosshole", lambda t: t, ["--noise", "0"], "--noise must be"),
        ("crosshole", lambda t: t, ["--columns", "a,b"], "--columns must name"),
        ("crosshole", lambda t: t, ["--encoding", "elvish"], "unknown encoding"),
        ("soundings", lambda t: t, [], "no header names a coil pair"),
        ("soundings", lambda t: t, ["--columns", "_,_,_,_,VCP1,_"], "give --frequency"),
        ("soundings", lambda t: t, ["--height", "nan"], "--height must lie between"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(invert, save, kind, change, options, message):
    path = save(change(pd.read_csv(PICKS)))
    status, printed, errors = invert(kind, path, *options)
    assert (status, printed, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert list(path.parent.iterdir()) == [path]


def test_surveys_beyond_the_limits_are_refused(invert, monkeypatch):
    monkeypatch.setattr(travel_times, "MAX_RAYS", 100)
    monkeypatch.setattr(meter_readings, "MAX_STATIONS", 10)
    assert "line 102: more than the limit of 100 rows" in invert("crosshole", PICKS)[2]
    assert "line 12: more than the limit of 10 rows" in invert("soundings", READINGS)[2]


def test_unusable_paths_are_refused(invert, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "model.png").mkdir()
    assert "cannot read" in invert("crosshole", tmp_path / "absent.csv")[2]
    assert "cannot read" in invert("crosshole", tmp_path)[2]
    assert "cannot write" in invert("crosshole", PICKS, out=tmp_path / "file" / "out")[2]
    assert "is a folder" in invert("crosshole", PICKS, out=tmp_path)[2]


@pytest.mark.parametrize("name", ["model.csv", "predicted.csv", "stations.csv", "summary.json"])
def test_the_input_is_never_overwritten(invert, tmp_path, name):
    path = shutil.copy(READINGS, tmp_path / name)
    (tmp_path / "alias.csv").hardlink_to(path)
    for source in path, tmp_path / "alias.csv":
        status, _, errors = invert("soundings", source, out=tmp_path / "other" / "..")
        assert status == 2
        assert "would overwrite the input" in errors
    assert path.read_bytes() == READINGS.read_bytes()


def test_saving_from_python_spares_the_input_too(tmp_path):
    inversion = invert_crosshole(shutil.copy(PICKS, tmp_path / "model.csv"))
    with pytest.raises(ValueError, match="would overwrite the input"):
        inversion.save(tmp_path)


def test_station_names_do_not_become_formulas(invert, save, tmp_path):
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=2", "a;=3", "-12", "$x^$"]
    path = save(pd.read_csv(READINGS)[: len(names)].assign(station=names))
    assert invert("soundings", path)[0] == 0
    expected = {"'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "'=2", "a;'=3", "-12", "$x^$"}
    for name in "model.csv", "predicted.csv", "stations.csv":
        rows = csv.DictReader((tmp_path / "out" / name).read_text().splitlines())
        assert {row["station"] for row in rows} == expected


@pytest.mark.parametrize("function", [invert_crosshole, invert_soundings, invert_tank])
def test_a_commands_options_are_its_functions_keywords(function):
    command.add_arguments(parser := argparse.ArgumentParser())
    kind = function.__name__.removeprefix("invert_")
    reference = ["--reference", "water"] * (kind == "tank")
    options = vars(parser.parse_args([kind, "survey", "--out", "out", *reference]))
    keywords = inspect.signature(function).parameters
    assert options.keys() - {"kind", "file", "out"} == keywords.keys() - {"path", "progress"}
