"""The fits under many stations, and their resistance to bad readings.

With ``-s`` these tests print the figures for synthetic grounds in docs/field-results.md.
"""

import numpy as np
import pandas as pd
import pytest

from sketchinv_experiments.soil.induction import Coil, Sounding
from sketchinv_field.noise import Noise
from sketchinv_field.outliers import linear_scores
from sketchinv_field.soundings import calibration_gain, invert_soundings
from sketchinv_field.soundings.meter_readings import coil_name
from sketchinv_field.soundings.station_fits import Meter, fit_apart, fit_together

NOISE = Noise(5, 0.1)
BOTH = [Coil(name, s, 3e4) for name in ("horizontal", "vertical") for s in (0.32, 0.71, 1.18)]
DUALEM = [Coil("perpendicular", spacing, 9e3, 0.2) for spacing in (1.1, 2.1)]
DUALEM += [Coil("vertical", spacing, 9e3, 0.2) for spacing in (1, 2)]
METERS = {"hi and lo": BOTH, "hi alone": BOTH[3:], "dualem-21": DUALEM}
UNIFORM = np.array([11.92, 11.83, 11.72, 11.85, 11.66, 11.43])  # BOTH over 12 mS/m


def random_survey(coils, n_stations, seed):
    """Three layers of 3 to 300 mS/m, with sharp boundaries: the ground at depths, and readings."""
    rng, reach = np.random.default_rng(seed), max(coil.spacing for coil in coils)
    depths = np.linspace(0, 1.2 * reach, 25)
    boundaries = rng.uniform(0.05, 1.2, (n_stations, 1, 2)) * reach
    layers = np.sum(depths[:, None] >= boundaries, axis=2)
    ground = np.take_along_axis(3 * 100 ** rng.random((n_stations, 3)), layers, axis=1)
    readings = Sounding(coils, np.diff(depths)).readings(ground)
    noisy = readings + NOISE.std(readings) * rng.standard_normal(readings.shape)
    return lambda z: ground[:, np.searchsorted(depths, z) - 1], noisy


@pytest.fixture
def invert(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "sketchinv_field.soundings.inversion.soundings_figure", lambda *tables: None
    )

    def invert(coils, readings, **options):
        table = pd.DataFrame(readings, columns=[coil_name(coil) for coil in coils])
        table.to_csv(tmp_path / "survey.csv", index=False)
        inversion = invert_soundings(tmp_path / "survey.csv", **options)
        return inversion, inversion.predicted.outlier.to_numpy().reshape(table.shape)

    return invert


def log_errors(inversion, truth):
    """At the middle of each layer, (n_stations, n_layers)."""
    layers = inversion.model[inversion.model.station == "1"]
    true = truth((layers.top + layers.bottom).to_numpy() / 2)
    return np.log(inversion.model.conductivity.to_numpy().reshape(true.shape) / true)


def test_a_score_is_the_root_of_the_fall_in_the_functional():
    rng = np.random.default_rng(0)
    slope, data, model = rng.normal(size=(8, 5)), rng.normal(size=8), rng.normal(size=5)
    roughness = 2 * np.diff(np.eye(5), axis=0)

    def least(rows):
        return np.linalg.lstsq(np.vstack([slope[rows], roughness]), [*data[rows], 0, 0, 0, 0])[1][0]

    kept = np.arange(8) != 3
    falls = [least(kept | row) - least(kept & ~row) for row in np.eye(8, dtype=bool)]
    scores = linear_scores(slope, data - slope @ model, roughness.T @ roughness, model, kept)
    np.testing.assert_allclose(scores**2, falls)


@pytest.mark.parametrize("coils", METERS.values())
def test_stations_fitted_together_agree_with_fit(coils):
    meter, readings = Meter(coils, np.ones(len(coils))), random_survey(coils, 15, seed=1)[1]
    weights = 1 / NOISE.std(readings)
    weights[0, 1] = 0
    ours, theirs = (
        fit_together(meter, readings, weights),
        fit_apart(meter, readings, weights, "chi2"),
    )
    assert ours.converged.all()
    assert ours.outcome.tolist() == theirs.outcome.tolist()
    np.testing.assert_allclose(ours.models, theirs.models, atol=0.03)
    np.testing.assert_allclose(ours.alpha, theirs.alpha, rtol=0.03)


@pytest.mark.parametrize("columns", [slice(0, 6), slice(3, 6)])
@pytest.mark.parametrize("bad", [-1, 0.5, 200])
def test_a_bad_reading_in_any_coil_is_named_and_does_no_harm(invert, columns, bad):
    coils = BOTH[columns]
    spoiled = np.eye(len(coils) + 1, len(coils), dtype=bool)
    inversion, outliers = invert(coils, np.where(spoiled, bad, UNIFORM[columns]))
    np.testing.assert_equal(outliers, spoiled)
    np.testing.assert_allclose(inversion.model.conductivity, 12, rtol=2e-3)
    assert inversion.stations.outlying_coils.tolist() == [*map(coil_name, coils), ""]
    assert f"Coil {coil_name(coils[1])} contradicts the others" in inversion.report()
    assert inversion.summary["noise_met"]
    assert inversion.summary["reduced_chi_squared_with_outliers"] > 10


def test_two_bad_readings_of_six_are_found(invert):
    inversion, outliers = invert(BOTH, [UNIFORM * [1, 8, 1, 0.05, 1, 1]])
    assert np.flatnonzero(outliers).tolist() == [1, 3]
    np.testing.assert_allclose(inversion.model.conductivity, 12, rtol=2e-3)


def test_outliers_can_be_kept(invert):
    inversion, outliers = invert(BOTH, [UNIFORM * [1, 1, 1, 0.04, 1, 1]], keep_outliers=True)
    assert not outliers.any()
    assert not inversion.summary["noise_met"]
    assert inversion.model.conductivity.min() < 1


def test_of_two_readings_the_one_that_the_survey_finds_strange_is_blamed(invert):
    readings = [[11.66, 11.43]] * 3 + [[-1, 11.43], [11.66, 300], [1, 100]]
    inversion, outliers = invert(BOTH[4:], readings)
    assert np.argwhere(outliers).tolist() == [[3, 0], [4, 1]]
    assert inversion.stations.noise_met.tolist() == [True] * 5 + [False]
    np.testing.assert_allclose(inversion.model.conductivity[:60], 12, rtol=2e-3)
    assert inversion.model.conductivity[60:].between(1, 100).all()


def test_resistive_ground_under_a_conductive_top_is_not_constrained(invert):
    readings = Sounding(BOTH, [0.4]).readings([[100, 3], [20, 20]])
    constrained = invert(BOTH, readings)[0].model.constrained.to_numpy().reshape(2, -1)
    assert constrained[0, :5].all()
    assert not constrained[0, -2:].any()
    assert constrained[1].tolist() == [True] * 11 + [False]


@pytest.mark.parametrize(("factor", "side", "left_out"), [(0.5, "below", 19), (1.2, "above", 0)])
def test_a_coil_that_is_off_along_the_survey_is_named(invert, factor, side, left_out):
    inversion, outliers = invert(BOTH, random_survey(BOTH, 20, seed=2)[1] * [1, factor, 1, 1, 1, 1])
    (warning,) = (line for line in inversion.summary["warnings"] if "most of the survey" in line)
    assert warning.startswith("Coil VCP0.71f30000h0")
    assert f"{side} the model" in warning
    assert outliers[:, 1].sum() >= max(left_out, outliers.sum() - 1)


def test_an_understated_noise_does_not_make_outliers(invert):
    inversion, outliers = invert(BOTH, random_survey(BOTH, 40, seed=3)[1], noise="0.5%")
    assert outliers.sum() <= 2
    assert not inversion.summary["noise_met"]
    assert inversion.summary["warnings"][0].startswith("The stated noise cannot be met")


def test_a_station_that_is_no_layered_ground_is_not_constrained(invert):
    inversion = invert(BOTH, [UNIFORM, [20, 40, 20, 45, 22, 45]])[0]
    layers = inversion.model.groupby("station")
    assert inversion.stations.noise_met.tolist() == [True, False]
    assert layers.uncertainty_factor.min().max() < 3
    assert layers.constrained.sum().tolist() == [11, 0]


@pytest.mark.parametrize("ground", [[200, 3], [3, 200], [20, 20]])
@pytest.mark.parametrize("setting", ["f-1m", "lin"])
def test_a_meter_set_to_f1m_is_told_from_a_faulty_coil(invert, ground, setting):
    coils = [
        Coil(name, s, 1e4, 1) for name in ("horizontal", "vertical") for s in (1.48, 2.82, 4.49)
    ]
    gain = calibration_gain(coils, setting) if setting == "f-1m" else [2, 1, 1, 1, 1, 1]
    inversion, outliers = invert(coils, gain * Sounding(coils, [0.3]).readings([ground] * 6))
    assert ("--calibration F-1m" in inversion.report()) == (setting == "f-1m")
    assert outliers.sum(axis=0).tolist() == [6 * (setting == "lin"), 0, 0, 0, 0, 0]


def test_progress_counts_the_stations(invert):
    messages = []
    invert(BOTH, np.tile(UNIFORM, (300, 1)), progress=messages.append)
    assert messages == ["station 1 of 300", "station 251 of 300"]


@pytest.mark.parametrize("name", METERS)
def test_clean_readings_are_kept_and_the_uncertainty_mostly_holds(invert, name):
    truth, readings = random_survey(METERS[name], 1000, seed=6)
    inversion, outliers = invert(METERS[name], readings)
    errors = abs(log_errors(inversion, truth)).ravel()
    constrained = inversion.model.constrained.to_numpy()
    near = errors < np.log(3)
    covered = np.mean(errors < np.log(inversion.model.uncertainty_factor))
    print(
        f"\n{name}: {outliers.any(axis=1).sum()} false alarms; {constrained.mean():.0%} constrained; "
        f"within 3: {near[constrained].mean():.0%} of those, {near[~constrained].mean():.0%} of the "
        f"rest; within the uncertainty factor {covered:.0%}"
    )
    assert outliers.any(axis=1).mean() < 0.01
    assert "disagrees" not in inversion.report()
    assert min(covered, near[constrained].mean()) > 0.8


@pytest.mark.parametrize("name", METERS)
def test_one_spoiled_reading_at_every_third_station(invert, name):
    coils, factors = METERS[name], np.repeat([0.05, 0.5, 2, 10], 40)
    truth, readings = random_survey(coils, 3 * factors.size, seed=7)
    rows, columns = 3 * np.arange(factors.size), np.arange(factors.size) % len(coils)
    readings[rows, columns] *= factors
    resisted, outliers = invert(coils, readings)
    kept = invert(coils, readings, keep_outliers=True)[0]
    found = outliers[rows, columns].reshape(4, -1).mean(axis=1)
    wrong = np.mean(outliers[rows].any(axis=1) & ~outliers[rows, columns])
    ours, plain = (np.sqrt(np.mean(log_errors(i, truth) ** 2, axis=1)) for i in (resisted, kept))
    clean, ours, plain = (
        np.exp(np.median(e)) for e in (np.delete(ours, rows), ours[rows], plain[rows])
    )
    print(
        f"\n{name}: found {found}, wrong {wrong:.0%}; off by {clean:.2f}, {ours:.2f}, {plain:.2f}"
    )
    assert found[[0, 3]].min() >= 0.9
    assert ours < min(1.5 * clean, plain)
