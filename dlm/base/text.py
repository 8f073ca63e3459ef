"""Text files as editors and spreadsheets save them."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OFFICE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def decode(raw: bytes) -> str:
    """`raw` as text with `\\n` line ends. Raises `ValueError` if it is not text.

    What is not Unicode is read as Windows-1252. Keys, ids and numbers are ASCII, so another code page can
    garble a description but change no value.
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
    if "\0" in text:
        raise ValueError("this is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
