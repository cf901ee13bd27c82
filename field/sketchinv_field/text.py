"""Turn a user's file into lines of text, whatever program saved it."""

import codecs
import json
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

MAX_MEGABYTES = 50
MAX_LINES = 500_000

_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # .xlsx or .ods, .xls, .gz
# Maps the stand-ins that "surrogateescape" leaves for bytes that are not UTF-8.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


@dataclass(frozen=True)
class Text:
    """The lines of a file. `guessed` says that some letters had to be taken as Windows-1252."""

    path: Path
    lines: list[str]
    guessed: bool = False

    def error(self, cause: str, line: int | None = None) -> ValueError:
        """An error that names the file and the line, counted from 1 as editors do."""
        place = self.path.name if line is None else f"{self.path.name}, line {line}"
        return ValueError(f"{printable(place)}: {cause}")


def read_bytes(path: str | Path) -> bytes:
    """The contents of a file that is within the limit of size."""
    file = Text(Path(path).expanduser(), [])
    try:
        with file.path.open("rb") as stream:
            content = stream.read(MAX_MEGABYTES * 10**6 + 1)
    except OSError as error:
        raise OSError(f"cannot read {printable(str(path))}: {error.strerror}") from None
    if len(content) > MAX_MEGABYTES * 10**6:
        raise file.error(f"larger than the limit of {MAX_MEGABYTES} MB; split the survey")
    return content


def read_text(path: str | Path, encoding: str | None = None) -> Text:
    """Decode a file by its byte-order mark, else as `encoding`, else as UTF-8 or Windows-1252."""
    file = Text(Path(path).expanduser(), [])
    content = read_bytes(path)
    if content.startswith(_ARCHIVES):
        raise file.error("this is a workbook or an archive; save the table as CSV")

    encoding = _marked_encoding(content) or encoding
    try:
        decoded = content.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; an example is cp1251") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(error.encoding, "ignore").count("\n") + 1
        raise file.error(f"not valid {encoding} text", line) from None
    text = decoded.translate(_WINDOWS_1252)
    guessed = text != decoded

    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4096])) > 4:
        raise file.error("this is not a text file")
    text = re.sub(r"\r{0,2}\n|\r", "\n", text)
    text = re.sub("[\x00\x1a\u200b\ufeff]", "", text)  # padding and marks that no editor shows
    if not text.strip():
        raise file.error("the file is empty")
    if text.count("\n") > MAX_LINES:
        raise file.error(f"longer than the limit of {MAX_LINES:,} lines; split the survey")
    return Text(file.path, unicodedata.normalize("NFC", text).split("\n"), guessed)


def printable(text: str) -> str:
    """A user's text on one line, without terminal codes or control characters."""
    text = re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", text)
    return " ".join(re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text).split())


def quoted(text: str) -> str:
    """A user's text, short enough for a message."""
    text = printable(text)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def _marked_encoding(content: bytes) -> str | None:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        return json.detect_encoding(content)  # UTF-32's other mark begins with the first of these
    # Digits and separators in UTF-16 leave a zero in every other byte, with or without a mark.
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None
