"""The 18 readings of an EM-38 over many layered profiles, against empymod with the same filter."""

import empymod
import numpy as np
from timing import Comparison, interleaved

from sketchinv._checks import Array
from sketchinv_experiments.soil.examples import COILS, METER, TRUTH
from sketchinv_experiments.soil.induction import PERMEABILITY, SIEMENS_PER_MILLISIEMENS

N_PROFILES = 200
COMPONENTS = {"vertical": 66, "horizontal": 55}


def with_empymod(profiles: Array, hankel_filter: str = "key_101_2009") -> Array:
    """One call per coil for all profiles, about twice as fast as a call for each.

    empymod has no axis for models, but its hook for dispersive media lets every frequency have its
    own conductivities. So the one frequency is repeated, once for each profile.
    """
    layers = np.pad(SIEMENS_PER_MILLISIEMENS * profiles, [(0, 0), (1, 0)], constant_values=1e-14)
    layers = layers.astype(complex)
    medium = {"res": np.ones(layers.shape[1]), "func_eta": lambda *_: (layers, layers)}
    readings = []
    for coil in COILS:
        field = empymod.dipole(
            src=[0, 0, -coil.height],
            rec=[coil.spacing, 0, -coil.height],
            depth=METER.tops,
            res=medium,
            freqtime=np.full(len(profiles), coil.frequency),
            ab=COMPONENTS[coil.orientation],
            xdirect=None,
            htarg={"dlf": hankel_filter},
            verb=0,
        )
        omega_mu = 2 * np.pi * coil.frequency * PERMEABILITY
        primary = -1 / (4j * np.pi * omega_mu * coil.spacing**3)  # in empymod's normalisation
        readings.append(4 * (field / primary).imag / (omega_mu * coil.spacing**2))
    return np.transpose(readings) / SIEMENS_PER_MILLISIEMENS


def run() -> list[Comparison]:
    profiles = TRUTH * np.random.default_rng(0).uniform(0.5, 2, (N_PROFILES, TRUTH.size))
    reference = with_empymod(profiles[:20], "key_401_2009")
    ours, theirs = (
        np.abs(readings(profiles[:20]) - reference).max()
        for readings in (METER.readings, with_empymod)
    )
    own, peer = interleaved(lambda: METER.readings(profiles), lambda: with_empymod(profiles), 9)
    return [
        Comparison(
            case=f"EM-38, 18 readings, {N_PROFILES} profiles",
            peer="empymod",
            ours_seconds=own,
            peer_seconds=peer,
            target=100,
            detail="Both use Key's 101-point filter, and empymod gets all profiles in one call per "
            f"coil. Largest error against the 401-point filter: ours {ours:.1e} mS/m, empymod's "
            f"{theirs:.1e} mS/m.",
        )
    ]
