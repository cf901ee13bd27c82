"""Choices and defaults, apart from the code that uses them so that `--help` needs no NumPy."""

RULES = ("chi2", "discrepancy", "occam", "gcv", "l-curve", "marginal-likelihood")
CROSSHOLE_NOISE = "2%"
SOUNDING_NOISE = "5%+0.1"  # a meter's usual accuracy, and its noise in mS/m
GEOMETRIES = {"ktc2023": 0.115, "kit4": 0.14}  # two tanks in Kuopio, and their radii in m
N_LEVELS = 7  # of the Kuopio Tomography Challenge 2023; each removes two more electrodes

# The height in metres at which each setting of a GF Instruments meter is calibrated.
CALIBRATIONS = {"lin": None, "f-0m": 0.0, "f-1m": 1.0}


def unmet_noise(rule: str) -> str:
    """What a misfit above the noise shows. Only some rules aim for the noise."""
    aimed = rule in ("chi2", "discrepancy", "occam")
    return "the stated noise " + ("cannot be met" if aimed else "was not met")
