"""The standard deviation of the data, as a user states it."""

import re
from dataclasses import dataclass

from sketchinv._checks import Array

_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d{1,2})?"
_TERM = rf"({_NUMBER})(%?)"


@dataclass(frozen=True)
class Noise:
    """A percentage of each reading plus a constant in the unit of the readings."""

    percent: float = 0.0
    absolute: float = 0.0

    @classmethod
    def parse(cls, stated: str | float) -> "Noise":
        """Read ``0.8``, ``2%`` or ``2%+0.5``."""
        text = re.sub(r"\s*([%+])\s*", r"\1", str(stated).strip().lower())
        match = re.fullmatch(rf"{_TERM}(?:\+{_TERM})?", text)
        if match and match[2] != match[4]:
            terms = [(match[2], match[1]), (match[4], match[3])]
            value = {sign: float(number.replace(",", ".")) for sign, number in terms if number}
            noise = cls(value.get("%", 0.0), value.get("", 0.0))
            if 0 < noise.percent + noise.absolute < 1e100:
                return noise
        raise ValueError(
            "--noise must be a positive number, a percentage or their sum, "
            f"such as 0.8, 2% or 2%+0.5; got {stated!r}"
        )

    def std(self, readings: Array) -> Array:
        return self.percent / 100 * abs(readings) + self.absolute

    def __str__(self) -> str:
        terms = [(self.percent, "%"), (self.absolute, "")]
        return "+".join(f"{value:g}{sign}" for value, sign in terms if value)
