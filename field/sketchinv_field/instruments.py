"""The conductivity meters whose own exports can be read. `--help` lists them, so no NumPy."""

from dataclasses import dataclass

# What the two ways of holding a meter are called, and the dipoles of its coplanar coils then.
MODES = {"hi": "vertical", "lo": "horizontal"}
_MODE_NAMES = {"high": "hi", "hcp": "hi", "low": "lo", "vcp": "lo"}

PERPENDICULAR_OFFSET = 0.1  # m by which a DUALEM's PRP receiver lies beyond its HCP receiver


@dataclass(frozen=True)
class Instrument:
    """A meter: its family, the spacings of its coplanar coils in m, and its frequency in Hz."""

    family: str
    spacings: tuple[float, ...]
    frequency: float


INSTRUMENTS = {
    "cmd-mini-explorer": Instrument("cmd", (0.32, 0.71, 1.18), 30_000),
    "cmd-mini-explorer-6l": Instrument("cmd", (0.20, 0.33, 0.50, 0.72, 1.03, 1.50), 30_000),
    "cmd-explorer": Instrument("cmd", (1.48, 2.82, 4.49), 10_000),
} | {
    # A DUALEM's name lists its spacings, with h for half a meter.
    f"dualem-{model}": Instrument(
        "dualem", tuple(sorted(0.5 if size == "h" else float(size) for size in model)), 9_000
    )
    for model in ("1", "2", "4", "1h", "21", "42", "21h", "421", "642")
}


def instrument_name(stated: str) -> str:
    """The key in `INSTRUMENTS` of a name as its maker writes it, such as ``DUALEM-21S``."""
    letters = "".join(filter(str.isalnum, str(stated).lower())).removesuffix("s")
    for name in INSTRUMENTS:
        if name.replace("-", "") == letters:
            return name
    raise ValueError(f"unknown --instrument {stated!r}; choose from {', '.join(INSTRUMENTS)}")


def mode_name(stated: str) -> str:
    """The key in `MODES` of a mode or one of its other names."""
    name = str(stated).strip().lower()
    if (name := _MODE_NAMES.get(name, name)) not in MODES:
        raise ValueError(f"unknown --mode {stated!r}; give hi (HCP) or lo (VCP) for each file")
    return name
