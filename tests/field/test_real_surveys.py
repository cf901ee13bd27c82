"""The surveys of docs/field-results.md. With ``-s`` these tests print the figures given there."""

import numpy as np
import pandas as pd
import pytest

from sketchinv_field.soundings import invert_soundings


@pytest.mark.parametrize("calibration", ["lin", "f-1m"])
def test_boxford_against_the_resistivity_survey(shared, calibration):
    path = shared / "data" / "emagpy_eca_calibration.csv"
    inversion = invert_soundings(path, calibration=calibration)
    profiles = pd.read_csv(shared / "data" / "emagpy_eri_ec.csv")
    layers = np.searchsorted(inversion.model.top.unique(), [float(d[1:]) for d in profiles]) - 1
    ours = inversion.model.conductivity.to_numpy().reshape(len(profiles), -1)[:, layers]
    uniform = inversion.predicted.groupby("station", sort=False)["observed"].mean().to_numpy()

    theirs, factors = np.log(profiles.to_numpy()), {}
    print(inversion.report())
    for name, logs in ("ours", np.log(ours)), ("uniform", np.log(uniform)[:, None] + 0 * theirs):
        factors[name] = np.exp(np.median(abs(logs - theirs)))
        lateral = np.corrcoef((logs - logs.mean(0)).ravel(), (theirs - theirs.mean(0)).ravel())
        print(
            f"{name}: median factor {factors[name]:.2f}, "
            f"within a factor 2 {np.mean(abs(logs - theirs) < np.log(2)):.0%}, correlation "
            f"{np.corrcoef(logs.ravel(), theirs.ravel())[0, 1]:.2f}, lateral {lateral[0, 1]:.2f}"
        )
    assert factors["ours"] < factors["uniform"]
    assert inversion.summary["noise_met"] == (calibration == "f-1m")
    assert ("--calibration F-1m" in inversion.report()) == (calibration == "lin")


@pytest.mark.parametrize(
    ("name", "n_stations"), [("emagpy_coverCropTransect.csv", 30), ("emagpy_coverCrop.csv", 121)]
)
def test_cover_crops(shared, name, n_stations):
    inversion = invert_soundings(shared / "data" / name, frequency=30000, height=0)
    stations = inversion.stations
    print(inversion.report(), f"Median station {stations.reduced_chi_squared.median():.2f}")
    assert len(stations) == n_stations
    assert stations.converged.all()
    assert stations.noise_met.mean() > 0.5
    assert inversion.predicted.coil.nunique() == 6
    assert "Coil VCP0.71f30000h0 disagrees" in inversion.report()
    assert inversion.predicted.query("observed > 150").outlier.tolist() == [True]
