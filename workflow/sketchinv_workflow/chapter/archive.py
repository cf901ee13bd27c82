"""The format of a stored study: gzipped JSON, which any language can read and which runs no code.

An array is {"$array": flat values, "shape": …, "dtype": …}, a data frame is {"$table": columns},
and a number that JSON lacks is {"$float": "nan"}; inside an array it is the bare word.
"""

import gzip
import json
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sketchinv._files import write_atomically

FORMAT = 2  # format 1 also held a commit and a run time, and had another kind of identity


def encode(value: Any) -> Any:
    """`value` in JSON's types. Tuples become lists, and a data frame loses its index."""
    match value:
        case np.ndarray() if value.dtype.kind in "biuf":
            flat = value.ravel()
            if value.dtype.kind == "f" and value.dtype.itemsize < 8:
                flat = flat.astype(str).astype(float)  # only as many digits as the type holds
            numbers = [x if math.isfinite(x) else str(x) for x in flat.tolist()]
            return {"$array": numbers, "shape": list(value.shape), "dtype": value.dtype.name}
        case np.generic():
            return encode(value.item())
        case float() if not math.isfinite(value):
            return {"$float": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case list() | tuple():
            return [encode(entry) for entry in value]
        case pd.DataFrame():
            return {"$table": encode(value.to_dict("list"))}
        case dict() if all(isinstance(key, str) for key in value):
            return {key: encode(entry) for key, entry in value.items()}
    raise ValueError(
        f"a study cannot store this {type(value).__name__}: a trial may return numbers, text, real "
        "arrays, data frames, lists, and dictionaries whose keys are text"
    )


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    match value:
        case {"$array": numbers, "shape": shape, "dtype": dtype}:
            return np.array(numbers, dtype=dtype).reshape(shape)
        case {"$table": columns}:
            return pd.DataFrame(decode(columns))
        case {"$float": word}:
            return float(word)
        case dict():
            return {key: decode(entry) for key, entry in value.items()}
        case list():
            return [decode(entry) for entry in value]
    return value


def write_study(path: Path, study: dict[str, Any]) -> None:
    """Store a study whose trials are already encoded. Equal content gives equal bytes."""
    text = json.dumps({"format": FORMAT, **study}, separators=(",", ":"), allow_nan=False)
    write_atomically(path, gzip.compress(text.encode(), compresslevel=6, mtime=0))


def read_study(path: Path) -> dict[str, Any]:
    """A stored study, with its trials still encoded."""
    try:
        study = json.loads(gzip.decompress(path.read_bytes()))
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error}); restore or delete it") from None
    if not isinstance(study, dict) or study.get("format") not in (1, FORMAT):
        raise ValueError(f"{path} is not a study of this sketchinv; restore or delete it")
    return study
