"""Text, however it was saved."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from polyeit.imaging.readers.limits import MAX_LINE_LENGTH, check_file, naming, within
from polyeit.numerics.common import InputError

_SAMPLE_BYTES = 2**20
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_PADDING = "\ufeff\x1a"  # stray byte-order marks, and the end-of-file mark of DOS


def read_text(path: Path) -> str:
    """The whole of a small text file, with "\\n" for every kind of line end."""
    with naming(path):
        check_file(path, _SAMPLE_BYTES)
        return "".join(lines(path))


def is_text(path: Path) -> bool:
    try:
        _encoding(path)
    except InputError:
        return False
    return True


def lines(path: Path) -> Iterator[str]:
    with path.open(encoding=_encoding(path), errors="replace") as file:
        while line := file.readline(MAX_LINE_LENGTH + 1):
            within(len(line), MAX_LINE_LENGTH, "characters a line")
            yield line.strip(_PADDING)


def _encoding(path: Path) -> str:
    """The encoding that yields most ASCII: a wrong width or byte order yields NULs or none.

    charset-normalizer refuses a table for one comment in Cyrillic or Chinese, and if it is allowed
    those code pages, it reads a Western "µV" as Chinese.
    """
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    scores = {}
    for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "cp1252"):
        decoder = codecs.getincrementaldecoder(encoding)
        try:
            text = decoder("replace" if encoding == "cp1252" else "strict").decode(
                sample, final=len(sample) < _SAMPLE_BYTES and encoding == "utf-8"
            )
        except UnicodeDecodeError:
            continue
        plain = len(text.encode("ascii", "ignore"))
        marked = encoding == "utf-8" or text.startswith("\ufeff")  # neither happens by chance
        if not _CONTROL.search(text) and (marked or 4 * plain >= len(text)):
            scores[encoding] = plain
    if not scores:
        raise InputError("expected text, but it holds binary data")
    return max(scores, key=scores.__getitem__)
