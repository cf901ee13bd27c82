"""Numbers, tables and names as a reader sees them."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from sketchinv_workflow.chapter.measured import Measured
from sketchinv_workflow.notebooks import NUMBERED


def rounded(value: Any, digits: int) -> str:
    """A number to `digits` significant digits. Whole numbers are counts, and keep all of theirs."""
    if isinstance(value, bool) or not isinstance(value, Real | Measured):
        return str(value)
    number = float(value)
    if isinstance(value, Integral) or (number.is_integer() and abs(number) < 1e9):
        return str(int(number))
    return f"{float(f'{number:.{digits}g}'):.7g}"


def readable(value: Any, digits: int = 3) -> str:
    """Like `rounded`, with separators in counts, words for booleans, and a dash for no value.

    Text that is a number, or a range of two, is treated as such.
    """
    if isinstance(value, str):
        try:
            parts = [float(part) for part in value.split(" to ")]
        except ValueError:
            return {"True": "yes", "False": "no", "": "–"}.get(value, value)
        return " to ".join(readable(part, digits) for part in parts)
    if isinstance(value, Real | Measured) and 1000 <= abs(float(value)) < 1e9:
        return f"{float(value):,.0f}"
    text = rounded(value, digits)
    return {"True": "yes", "False": "no", "nan": "–", "None": "–"}.get(text, text)


def heading(column: Any, headings: Mapping[str, str]) -> str:
    """The heading of a table's column: the one given, or else its name in words."""
    words = str(column).replace("_", " ")
    is_word = words.split(" ")[0].isalpha() and len(words.split(" ")[0]) > 1 and words.isascii()
    return headings.get(column, words[0].upper() + words[1:] if is_word else words)


def title_of(item: str) -> str:
    """ "Figure 5" for an item of a paper; the name in words, marked as ours, for any other."""
    return heading(item, {}) + ("" if NUMBERED.fullmatch(item) else " (ours)")
