"""Text files are UTF-8, with or without a byte-order mark, unless the user names another encoding."""

UTF8 = "utf-8-sig"


def undecodable(error: UnicodeError) -> str:
    """The cause and the remedy, for a user."""
    if not isinstance(error, UnicodeDecodeError):
        return f"it is not in the encoding given: {error}"
    near = error.object[max(error.start - 12, 0) : error.start + 8]
    return (
        f"it is not {error.encoding.upper()} text (near {repr(near)[1:]}); save it as UTF-8, or name its "
        "encoding, as in --encoding cp1252 or --encoding utf-16"
    )
