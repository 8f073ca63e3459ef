"""Text files as editors and spreadsheets save them."""

import codecs
import logging
import re

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OFFICE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def decode(raw: bytes, name: str = "a file") -> str:
    """`raw` as text with `\\n` line ends. Raises `ValueError` if it is not text.

    What is not Unicode is read as Windows-1252, with a warning that shows a line, since a file does not say its
    code page. Keys and numbers are ASCII, so another code page can garble a name but change no value.
    """
    if raw.startswith(_OFFICE):
        raise ValueError("this is a workbook or another packed file, not text; save a table as CSV")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"it begins as {encoding.upper()} text, but is cut short or damaged") from None
        text = raw.decode("cp1252", errors="replace")
        if found := re.search(r".{0,30}[^\0-\x7f°\xa0].{0,30}", text):
            log.warning(
                "%s is not UTF-8, so it is read as Windows-1252: %r; if that is garbled, save it as UTF-8",
                *(name, found[0].strip()),
            )
    if "\0" in text:
        raise ValueError("this is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
