import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from sketchinv_experiments.tank.examples import score, simulate
from sketchinv_experiments.tank.instrument import Instrument
from sketchinv_experiments.tank.mesh import Tank, at_level
from sketchinv_experiments.tank.outlines import area, circle
from sketchinv_field.tank import invert_tank, recover
from sketchinv_field.tank.calibration import calibrate, measure
from sketchinv_field.tank.files import matching_voltages, read_tank
from sketchinv_field.tank.imaging import Imaging
from sketchinv_field.tank.proposals import believed
from sketchinv_field.tank.scene import Object, Prediction, Scene
from sketchinv_workflow.cli import main

SAMPLES = Path(__file__).resolve().parents[2] / "samples"
TANK = Tank(16, 10.23, 90.0, clockwise=True)  # KIT4
RING = np.exp(2j * np.pi * np.arange(60) / 60)
OBJECTS = [(1, 0.35 + 0.3j + 0.28 * RING), (2, -0.4 - 0.2j + 0.22 * RING)]
CURRENTS = np.hstack([np.eye(16) - np.roll(np.eye(16), skip, axis=0) for skip in (1, 3)])
PATTERN = CURRENTS[:, :16]


@pytest.fixture(scope="module")
def small():
    return simulate(OBJECTS, np.random.default_rng(0), TANK, (CURRENTS, PATTERN), spacing=0.03)


def kit4(path, voltages, **changes):
    contents = {"CurrentPattern": CURRENTS, "MeasPattern": PATTERN, "Uel": voltages.T}
    savemat(path, contents | changes, do_compression=True)
    return path


def test_the_command_on_a_kit4_file_in_other_units_with_gaps_and_a_spike(small, tmp_path, capsys):
    voltages = 1e3 * small.voltages
    voltages[3, 5:8], voltages[9, 9], voltages[20, 2] = np.nan, 1e30, 1e5
    data = kit4(tmp_path / "a.mat", voltages, CurrentPattern=2e-3 * CURRENTS)
    water = kit4(tmp_path / "b.mat", 1e3 * small.water, CurrentPattern=2e-3 * CURRENTS)
    options = ["--geometry", "KIT4"]
    out = tmp_path / "out"
    assert (
        main(["invert", "tank", str(data), "--reference", str(water), "--out", str(out), *options])
        == 0
    )
    assert "Found a resistive object" in capsys.readouterr().out

    segmentation = np.loadtxt(out / "segmentation.csv", delimiter=",", dtype=int)
    assert segmentation.shape == (256, 256)
    assert score(small.truth, segmentation) > 0.9
    assert (segmentation[90, 173], segmentation[154, 77]) == (1, 2)  # row 0 is at the top
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["n_data"], summary["n_skipped"], summary["warnings"]) == (508, 4, [])
    assert summary["water_conductivity"] == pytest.approx(2e-6, rel=0.1)
    plastic, metal = sorted(summary["objects"], key=lambda item: item["relative_conductivity"])
    assert [plastic["x"], plastic["y"], metal["x"]] == pytest.approx(
        [0.049, 0.042, -0.056], abs=0.003
    )
    assert plastic["area"] == pytest.approx(np.pi * (0.28 * 0.14) ** 2, rel=0.15)
    model = pd.read_csv(out / "model.csv")
    inside = model[np.hypot(model.x - 0.049, model.y - 0.042) < 0.02]
    assert inside[["conductivity", "smooth_conductivity"]].max(axis=None) < 1e-6
    predicted = pd.read_csv(out / "predicted.csv").query("observed < 1e5")
    left, signal = (predicted.observed - predicted[name] for name in ("predicted", "water"))
    assert left.std() < 0.05 * signal.std()


@pytest.mark.parametrize(
    ("objects", "contrasts"),
    [([(1, 0.3 + 0.1j + 0.3 * RING)], [1.4]), (OBJECTS, [1.8, 2]), (OBJECTS, [1.8, 100])],
    ids=["faint", "agar", "agar and metal"],
)
def test_each_objects_contrast_is_learned(objects, contrasts):
    rng, patterns = np.random.default_rng(4), (CURRENTS, PATTERN)
    tank = simulate(objects, rng, TANK, patterns, spacing=0.03, contrasts=contrasts)
    recovery = recover(TANK, *patterns, tank.voltages, tank.water)
    found = sorted(recovery.scene.objects, key=lambda item: item.kind)
    assert not recovery.search.undecided
    for item, (kind, corners), contrast in zip(found, objects, contrasts, strict=True):
        assert (item.kind, item.weak) == (kind, contrast < 3)
        assert area(item.outline) == pytest.approx(np.pi * np.var(corners), rel=0.2)
        assert item.contrast == pytest.approx(np.log(contrast), rel=0.25)


def test_one_voltage_for_each_electrode_and_the_warnings_on_the_picture(tmp_path):
    rng, objects = np.random.default_rng(5), [(1, 0.3 + 0.06 * RING)]
    tank = simulate(objects, rng, TANK, (CURRENTS, np.eye(16)), spacing=0.03)
    tank.voltages[:, 6] = np.nan  # a dead channel
    data, water = (  # each injection is read against a ground of its own
        kit4(tmp_path / name, voltages + rng.normal(size=(32, 1)), MeasPattern=np.eye(16))
        for name, voltages in (("a.mat", tank.voltages), ("b.mat", tank.water))
    )
    inversion = invert_tank(data, reference=water, radius=1)
    (item,) = inversion.summary["objects"]
    assert (item["class"], inversion.summary["n_data"]) == ("resistive", 32 * 15)
    assert item["x"] == pytest.approx(-0.3, abs=0.03)  # mirrored, as the first warning says
    geometry, size = inversion.summary["warnings"]
    assert "--geometry kit4" in geometry
    assert "its area is in doubt" in size  # from afar, a small disc is like a larger, weaker one
    title = " ".join(inversion.figure.get_suptitle().split())
    assert title.endswith(f"Warning: {geometry} Warning: {size}")


@pytest.mark.parametrize("measured_again", [False, True])
def test_water_alone_is_an_empty_tank(measured_again):
    empty = simulate([], np.random.default_rng(1), TANK, (CURRENTS, PATTERN), spacing=0.04)
    voltages = empty.voltages if measured_again else empty.water
    assert not recover(TANK, CURRENTS, PATTERN, voltages, empty.water).segmentation().any()


def test_swapped_files_are_warned_of(small, tmp_path, monkeypatch):
    monkeypatch.setattr("sketchinv_field.tank.search.MOST_WORK", 0)
    data, water = kit4(tmp_path / "a.mat", small.water), kit4(tmp_path / "b.mat", small.voltages)
    summary = invert_tank(data, reference=water, electrode_width=10, clockwise=True).summary
    assert "holds objects" in summary["warnings"][0]
    assert not summary["converged"]


def test_the_calibration_finds_the_instruments_faults(small):
    rng = np.random.default_rng(2)
    ideal = calibrate(TANK, Instrument(CURRENTS, PATTERN), small.water)
    strengths, gains = rng.normal(0, 0.02, 32), rng.normal(0, 0.01, 16)
    flawed = Instrument(CURRENTS, PATTERN, strengths, gains, leak=2e-3).read(ideal.resistance)
    found = calibrate(TANK, Instrument(CURRENTS, PATTERN), flawed.voltages).instrument
    assert np.std(found.strengths - strengths) < 2e-3
    assert np.std(found.gains - gains) < 1e-3
    assert found.leak == pytest.approx(2e-3, rel=0.1)


def test_the_slopes_of_a_scene_that_overlaps_and_nears_the_wall(small):
    calibration = calibrate(TANK, Instrument(CURRENTS, PATTERN), small.water)
    imaging = Imaging(calibration.physics, measure(calibration, small.voltages))
    scene = Scene((Object(1, circle(0.3, 0.3), 2.0), Object(2, circle(0.7, 0.25), 3.0)), 0.1)
    step = 1e-5 * np.random.default_rng(3).standard_normal(scene.parameters.size)
    ahead, behind = (Prediction(imaging, scene.at(scene.parameters + s)) for s in (step, -step))
    changes = ahead.data - behind.data, ahead.trespass - behind.trespass
    for slopes, change in zip(Prediction(imaging, scene).slopes, changes, strict=True):
        assert np.linalg.norm(2 * slopes @ step - change) < 0.03 * np.linalg.norm(change)


def test_specks_and_patches_are_not_believed():
    large, small = Object(1, circle(0, 0.3)), Object(2, circle(0.6j, 0.07))
    speck, patch = Object(1, circle(-0.7, 0.03)), Object(2, circle(0.38, 0.07))
    assert [id(item) for item in believed((speck, large, patch, small))] == [id(large), id(small)]


def test_removed_voltages_may_be_absent(small, tmp_path):
    kept = at_level(CURRENTS, PATTERN, 2)
    short = read_tank(kit4(tmp_path / "a.mat", small.voltages[kept]), level=2)
    np.testing.assert_array_equal(short.voltages, np.where(kept, small.voltages, np.nan))
    rows, columns = kept.any(axis=1), kept.any(axis=0)
    changes = {"CurrentPattern": 2 * CURRENTS[:, rows], "MeasPattern": PATTERN[:, columns]}
    fewer = read_tank(kit4(tmp_path / "b.mat", small.voltages[rows][:, columns], **changes))
    water = read_tank(kit4(tmp_path / "c.mat", small.water))
    assert matching_voltages(fewer, water) == pytest.approx(2 * small.water[rows][:, columns])


ONES = np.ones((16, 32))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (b"x,y\n1,2\n" * 40, "not a MATLAB file"),
        (b"", "not a MATLAB file"),
        (b"MATLAB 7.3 MAT-file".ljust(512), "version 7.3"),
        ((SAMPLES / "tank.mat").read_bytes()[:5000], "damaged"),
        ({"Uel": np.zeros((1000, 1000))}, "too large"),
        ({"Uel": ONES[:, 1:]}, "do not match the patterns"),
        ({"Uel": "text"}, "array of numbers"),
        ({"Uel": 1j * ONES}, "complex"),
        ({"Uel": np.inf * ONES}, "infinite"),
        ({"Uel": np.nan * ONES}, "only 0 voltages"),
        ({"Uel": ONES}, "do not resemble"),
        ({"Uel": 0 * ONES}, "do not resemble"),
        ({"CurrentPattern": -CURRENTS}, "current patterns do not match"),
        ({"CurrentPattern": abs(CURRENTS)}, "add up to zero"),
        ({"MeasPattern": PATTERN + np.diag([1] + [0] * 15)}, "nor does each measurement"),
        ({"MeasPattern": PATTERN[1:]}, "a row for each electrode"),
        ((SAMPLES / "tank.mat").read_bytes(), "has 32 electrodes"),
        (["--level", "8"], "level must be"),
        (["--electrode-width", "0.025"], "in degrees"),
        (["--radius", "-1"], "radius must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_and_nothing_is_written(small, tmp_path, capsys, change, cause):
    data = kit4(tmp_path / "a.mat", small.voltages, **change if isinstance(change, dict) else {})
    if isinstance(change, bytes):
        data.write_bytes(change)
    water, out = kit4(tmp_path / "b.mat", small.water), tmp_path / "out"
    options = change if isinstance(change, list) else []
    assert main(
        ["invert", "tank", str(data), "--reference", str(water), "--out", str(out), *options]
    )
    assert cause in capsys.readouterr().err
    assert not out.exists()


def test_kit4s_geometry_needs_its_electrodes():
    with pytest.raises(ValueError, match="has 16 electrodes, but the file has 32"):
        invert_tank(SAMPLES / "tank.mat", reference=SAMPLES / "tank_water.mat", geometry="kit4")


def test_a_file_of_another_kind_is_named(tmp_path):
    savemat(tmp_path / "true.mat", {"truth": np.zeros((4, 4))})
    with pytest.raises(ValueError, match=r"true.mat: .* lacks the currents .* holds 'truth'"):
        read_tank(tmp_path / "true.mat")


def test_the_reference_is_never_overwritten(tmp_path, capsys):
    (tmp_path / "segmentation.csv").touch()
    options = ["--reference", str(tmp_path / "segmentation.csv"), "--out", str(tmp_path)]
    assert main(["invert", "tank", str(SAMPLES / "tank.mat"), *options])
    assert "would overwrite the input" in capsys.readouterr().err


def test_the_sample_is_what_its_script_writes(tmp_path):
    runpy.run_path(str(SAMPLES / "generate_tank.py"))["main"](tmp_path)
    for name in "tank.mat", "tank_water.mat":
        assert read_tank(tmp_path / name).voltages == pytest.approx(
            read_tank(SAMPLES / name).voltages, abs=1e-8
        )


def test_a_measured_tank_without_twelve_electrodes(shared):
    folder = shared / "data" / "ktc2023"
    inversion = invert_tank(folder / "data2.mat", reference=folder / "ref.mat", level=7)
    assert score(loadmat(folder / "true2.mat")["truth"], inversion.segmentation) > 0.9
