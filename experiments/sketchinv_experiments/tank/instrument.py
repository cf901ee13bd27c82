"""What an imperfect instrument reads from a body with a known resistance matrix.

The resistance matrix R maps the electrodes' currents to their voltages. The instrument grounds the
electrode by which the current leaves, and reads each electrode against that ground, through an
amplifier of its own that draws a little current. The measurement pattern combines those readings.
"""

from dataclasses import dataclass

import numpy as np

from sketchinv._checks import Array


def bridging(n_electrodes: int, conductance: float) -> Array:
    """The admittance matrix of a `conductance` between each electrode and the next.

    Electrodes that are wider than modeled, or in better contact, act like a positive one.
    """
    steps = np.eye(n_electrodes) - np.roll(np.eye(n_electrodes), 1, axis=0)
    return conductance * steps.T @ steps


def in_parallel(resistance: Array, admittance: Array) -> Array:
    """The resistance matrix of a body with a network of this `admittance` across it."""
    return np.linalg.solve(np.eye(len(resistance)) + resistance @ admittance, resistance)


@dataclass(frozen=True)
class Instrument:
    """Patterns, and faults that are all zero in a perfect instrument.

    Attributes
    ----------
    currents, pattern
        (n_electrodes, n_injections) and (n_electrodes, n_measurements).
    strengths
        The relative error of each injection's current.
    gains
        The relative error of each electrode's amplifier.
    contacts
        A resistance in series with each electrode.
    leak
        The conductance from each electrode to ground.
    """

    currents: Array
    pattern: Array
    strengths: Array | float = 0.0
    gains: Array | float = 0.0
    contacts: Array | float = 0.0
    leak: Array | float = 0.0

    def read(self, resistance: Array) -> "Readings":
        return Readings(self, resistance)


class Readings:
    """The `voltages`, (n_injections, n_measurements), and their derivatives.

    A change dR moves those of injection k by ``receivers[k] @ dR @ currents[k]``, where `currents`
    are what enters the body once the leaks have taken their share.
    """

    def __init__(self, instrument: Instrument, resistance: Array) -> None:
        self._instrument, identity = instrument, np.eye(len(resistance))
        loaded = resistance + identity * instrument.contacts
        sinks = np.minimum(instrument.currents.T, 0)
        grounds, which = np.unique(sinks / sinks.sum(1)[:, None], axis=0, return_inverse=True)
        grounding, which = identity - grounds[:, None], which.ravel()
        grounded = grounding @ loaded @ grounding.mT
        leaking = np.linalg.inv(identity + grounded * instrument.leak)
        transfer = (leaking @ grounding)[which]
        driven = (instrument.currents * (1 + instrument.strengths)).T
        amplified = instrument.pattern.T * (1 + instrument.gains)
        self.currents, self.receivers = (
            np.einsum("kij,ki->kj", transfer, driven),
            amplified @ transfer,
        )
        self._potentials = np.einsum("kij,kj->ki", transfer, driven @ loaded)
        self.voltages = self._potentials @ amplified.T
        lost = np.einsum("kij,kj->ki", (leaking @ grounded)[which], self._potentials)
        self._by_leak = -lost @ amplified.T

    def slopes(self) -> dict[str, Array]:
        """The derivatives in each fault, along a new last axis. All leaks change together."""
        by_strength = np.eye(len(self.voltages)) / (1 + self._instrument.strengths)
        return {
            "strengths": self.voltages[..., None] * by_strength[:, None],
            "gains": self._instrument.pattern.T * self._potentials[:, None],
            "contacts": self.receivers * self.currents[:, None],
            "leak": self._by_leak[..., None],
        }
