"""Text in whatever encoding and line ending it was saved with."""

import codecs
from collections.abc import Generator
from pathlib import Path

from gbs_core.errors import InputError
from gbs_core.io.readers.files import reading

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, the zero bytes of ASCII characters give the encoding away.
_ZERO_BYTES = {
    "utf-32-le": (False, True, True, True),
    "utf-32-be": (True, True, True, False),
    "utf-16-le": (False, True, False, True),
    "utf-16-be": (True, False, True, False),
}
UNDECODED = "\N{REPLACEMENT CHARACTER}"


def read_text(path: Path) -> str:
    """A file's text, with plain newlines and no byte-order mark.

    A legacy code page cannot be told from its bytes, so its non-ASCII characters come back as
    `UNDECODED`. They do no harm in titles and comments, and can never pass for a number.
    """
    return "".join(iter_text(Path(path)))


def iter_text(path: Path, characters: int = 1 << 20) -> Generator[str, None, None]:
    """The same text in pieces of whole lines."""
    with (
        reading(path, "text"),
        path.open(encoding=detect_encoding(path), errors="replace") as stream,
    ):
        while piece := stream.read(characters):
            if "\0" in piece:
                raise InputError(
                    f"{path} holds binary data where text was expected. "
                    "Give it the extension of its format, or save it as UTF-8 text."
                )
            piece += stream.readline()
            yield piece.replace("\ufeff", "").replace("\x1a", "")  # Marks of joined DOS files.


def detect_encoding(path: Path) -> str:
    with path.open("rb") as stream:
        head = stream.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    lanes = [head[start::4] for start in range(4)]
    zeros = tuple(2 * lane.count(0) > len(lane) for lane in lanes if lane)
    for encoding, expected in _ZERO_BYTES.items():
        if any(zeros) and zeros == expected[: len(zeros)] and (len(zeros) == 4 or "16" in encoding):
            return encoding
    return "utf-8"
