import numpy as np
import pandas as pd
import pytest

from sketchinv_experiments.soil import examples as soil
from sketchinv_experiments.soil.induction import PERMEABILITY, Coil, Sounding

COILS = [
    Coil("vertical", 1.48, 1e4, 1.0),
    Coil("horizontal", 0.32, 3e4, 0.05),
    Coil("perpendicular", 2.1, 9e3, 0.3),
    Coil("vertical", 10.0, 6400.0, 0.2),
    Coil("horizontal", 1.48, 1e4),
]
METER = Sounding(COILS, [0.3, 1.0, 0.1, 4.0])
PROFILE = np.array([30.0, 400, 5, 80, 900])


@pytest.mark.parametrize("conductivity", [10, 300, 3000])
def test_half_space_matches_the_closed_form(conductivity):
    """McNeill's (1980) mutual coupling of coils on the ground."""
    spacing, frequency = 3.66, 9800
    omega_mu = 2 * np.pi * frequency * PERMEABILITY
    g = spacing * np.sqrt(1e-3j * omega_mu * conductivity)
    vertical = 2 / g**2 * (9 - (9 + 9 * g + 4 * g**2 + g**3) * np.exp(-g))
    horizontal = 2 * (1 - 3 / g**2 + (3 + 3 * g + g**2) * np.exp(-g) / g**2)
    meter = Sounding([Coil(name, spacing, frequency) for name in ("vertical", "horizontal")], [])
    expected = 4e3 * np.imag([vertical, horizontal]) / (omega_mu * spacing**2)
    np.testing.assert_allclose(meter.readings([conductivity]), expected, rtol=1e-6)


DUALEM = [Coil("vertical", spacing, 9e3, 0.16) for spacing in (0.5, 1, 2, 4)]
DUALEM += [Coil("perpendicular", spacing, 9e3, 0.16) for spacing in (0.6, 1.1, 2.1, 4.1)]


@pytest.mark.parametrize("coils", [COILS, DUALEM])
def test_layers_match_empymod(coils, monkeypatch):
    empymod = pytest.importorskip("empymod")
    for name, function in list(vars(empymod.kernel).items()):
        if hasattr(function, "py_func"):  # run as Python, which spares half a minute of compiling
            monkeypatch.setattr(empymod.kernel, name, function.py_func)
    readings = Sounding(coils, METER.thicknesses).readings(PROFILE)
    for coil, reading in zip(coils, readings, strict=True):
        place = {"src": [0, 0, -coil.height], "rec": [coil.spacing, 0, -coil.height]}
        place |= {"freqtime": coil.frequency, "verb": 0}
        secondary = empymod.dipole(
            depth=METER.tops,
            res=[2e14, *1e3 / PROFILE],
            ab={"vertical": 66, "horizontal": 55, "perpendicular": 46}[coil.orientation],
            epermH=np.zeros(6),
            xdirect=None,
            htarg={"dlf": "key_401_2009"},
            **place,
        )
        primary = empymod.dipole(depth=[], res=2e14, ab=66, epermH=0, xdirect=True, **place)
        scale = 4e3 / (2 * np.pi * coil.frequency * PERMEABILITY * coil.spacing**2)
        if coil.orientation == "perpendicular":
            scale = -scale  # meters sign it so that conductive ground reads positive
        assert reading == pytest.approx(scale * (secondary / primary).imag, rel=1e-6)


def test_perpendicular_coils_follow_their_depth_response_at_low_induction():
    """The share of a PRP reading that comes from above z spacings is 2z / √(4z² + 1)."""
    share = 2 * 0.4 / np.sqrt(4 * 0.4**2 + 1)
    meter = Sounding([Coil("perpendicular", 1.1, 100)], [0.4 * 1.1])
    assert meter.readings([3, 1]) == pytest.approx(3 * share + 1 - share, rel=1e-4)


def test_a_thick_layer_equals_its_thin_slices():
    """The first is summed in closed form, and the others as series."""
    thick, sliced = Sounding(COILS, [6.0]), Sounding(COILS, np.full(12, 0.5))
    profile = [2000] * 12 + [40]
    np.testing.assert_allclose(thick.readings([2000, 40]), sliced.readings(profile), rtol=1e-11)
    summed = np.add.reduceat(sliced.jacobian(profile), [0, 12], axis=1)
    np.testing.assert_allclose(thick.jacobian([2000, 40]), summed, rtol=1e-9, atol=1e-11)


def test_fewer_wavenumbers_cost_less_than_a_part_in_ten_thousand():
    profiles = np.exp(np.random.default_rng(2).uniform(0, np.log(300), (50, 5)))
    thinned = Sounding(COILS, METER.thicknesses, per_decade=16)
    np.testing.assert_allclose(thinned.readings(profiles), METER.readings(profiles), rtol=1e-4)


def test_readings_and_jacobian_match_the_textbook(shared):
    reference = pd.read_csv(shared / "reference/em38_readings.csv", comment="#")
    profiles = {
        "true": soil.TRUTH,
        "uniform": soil.PRIOR,
        "buried": [20] * 3 + [500] * 3 + [20] * 5,
        "falling": np.linspace(1000, 100, 11),
    }
    for name, profile in profiles.items():
        for code in "book", "empymod":
            expected = reference[f"{code}_{name}"]
            np.testing.assert_allclose(soil.METER.readings(profile), expected, atol=1e-5, rtol=0)
    jacobian = pd.read_csv(shared / "reference/em38_jacobian_true.csv", comment="#")
    np.testing.assert_allclose(soil.METER.jacobian(soil.TRUTH), jacobian, atol=1e-7, rtol=0)


@pytest.mark.parametrize("profile", [PROFILE, PROFILE * [1, -1, 1, 1, 1]])
def test_jacobian_passes_the_taylor_and_adjoint_tests(profile):
    direction, weights = np.random.default_rng(0).standard_normal((2, 5))
    jacobian, base = METER.jacobian(profile), METER.readings(profile)
    large, small = (
        np.linalg.norm(METER.readings(profile + h * direction) - base - h * jacobian @ direction)
        for h in (1, 0.1)
    )
    assert large / small == pytest.approx(100, rel=0.02)
    ahead, behind = (METER.readings(profile + h * np.eye(5)) @ weights for h in (0.01, -0.01))
    np.testing.assert_allclose(jacobian.T @ weights, (ahead - behind) / 0.02, atol=1e-8)


def test_a_batch_equals_its_profiles():
    profiles = np.random.default_rng(1).uniform(1, 500, (7, 5, 5))
    for function in METER.readings, METER.jacobian:
        singly = [[function(profile) for profile in row] for row in profiles]
        np.testing.assert_allclose(function(profiles), singly, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Coil("sideways", 1, 1e4), "unknown coil orientation"),
        (lambda: Coil("vertical", 0, 1e4), "coil spacing must be a positive"),
        (lambda: Coil("vertical", 1, np.nan), "coil frequency must be a positive"),
        (lambda: Coil("vertical", 1, 1e4, -1), "coil height"),
        (lambda: Sounding([], [1]), "coils is empty"),
        (lambda: Sounding(COILS, [1, 0]), "thicknesses must be a positive"),
        (lambda: METER.readings(np.ones(4)), "one value per layer and one for the half-space"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
