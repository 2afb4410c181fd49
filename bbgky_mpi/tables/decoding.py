"""From bytes to text."""

import codecs
import re

from bbgky_mpi.errors import InputError, log

#: What DOS programs put at the end of a file.
END_OF_FILE = "\x1a"

_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def detect_encoding(start: bytes) -> str:
    """The encoding that a byte-order mark names, or that the zero bytes of ASCII betray."""
    for marks, encoding in _MARKS.items():
        if start.startswith(marks):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1:256:2]), ("utf-16-be", start[:256:2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return "utf-8"


def is_text(text: str) -> bool:
    return _CONTROL.search(text) is None


def decode_text(data: bytes, name: str) -> str:
    """UTF-8, UTF-16 or UTF-32, or with a notice Windows-1252, as text whose lines end in LF."""
    encoding = detect_encoding(data)
    try:
        text, foreign_line = data.decode(encoding), None
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"{name}: starts as {encoding.removesuffix('-sig').upper()} text, but is damaged "
                f"at byte {error.start}; save it again as UTF-8"
            ) from None
        text, foreign_line = data.decode("cp1252", "replace"), data.count(b"\n", 0, error.start) + 1
    if not is_text(text):
        raise InputError(f"{name}: this is not a text file; save it as plain text in UTF-8")
    if foreign_line:
        log.warning(
            f"{name}: line {foreign_line} is not UTF-8, and is read as Windows-1252; "
            "if a name comes out wrong, save the file as UTF-8"
        )
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip(END_OF_FILE))
