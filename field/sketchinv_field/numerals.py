"""Read numbers as they are written around the world, and refuse those that have two readings."""

import math
import re
import unicodedata
from collections.abc import Iterable

MARKS = {"point": ".", "comma": ","}
_MISSING = {
    *("", "-", "--", "–", "—", "*", "?", ".", "nan", "-nan", "na", "n/a", "null", "none"),
    *("missing", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
}
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# Only a number without an exponent can have its thousands marked: 4,904e-08 has a decimal comma.
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})+(?:[{decimal}]\d*)?)"
    )
    for decimal, groups in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_possible_marks(_tidy(cell)))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell uses beyond doubt, as ``12,5`` does and ``1,250`` not."""
    possible = (_possible_marks(_tidy(cell)) for cell in cells if "," in cell or "." in cell)
    return {marks[0] for marks in possible if len(marks) == 1}


def parse_number(cell: str, marks: set[str], *, stated: bool = False) -> float:
    """The value of a cell, or NaN if it is marked as missing.

    `marks` holds the file's decimal marks, which settle what ``1,250`` means. A mark between
    thousands is only taken for one if the cell shows it, or if the user has `stated` the other.
    """
    if is_missing(cell):
        return math.nan
    text = _tidy(cell)
    possible = [mark for mark in _possible_marks(text) if not stated or mark in marks]
    if not possible:
        raise ValueError("is not a number" + (" with the stated --decimal" if stated else ""))
    decimal = possible[0]
    if len(possible) > 1 and (match := _TWO_READINGS.fullmatch(text)):
        decimal = match[1]
        if (marks or {"."}) != {decimal}:
            first, second = sorted(MARKS, key=lambda name: MARKS[name] != decimal)
            raise ValueError(
                f"could be {text.replace(',', '.')} or {text.replace(decimal, '')}; "
                f"give --decimal {first} for the first, or --decimal {second} for the second"
            )
    value = float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", "."))
    if abs(value) > 1e100 or 0 < abs(value) < 1e-100:
        raise ValueError("is out of range")
    return value


def _tidy(cell: str) -> str:
    """Plain digits, spaces and signs, and Fortran's exponent letter as an e."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[²³¹⁰-⁹]", "^", cell)).replace("−", "-")
    return cell.lower().replace("d+", "e+").replace("d-", "e-")


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
