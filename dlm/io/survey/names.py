"""Sensors' ids from the names in a survey."""

import re
import unicodedata

_SUMMARIES = ("total", "totals", "sum", "average", "mean")


def sensor_id(name: str, otherwise: str) -> str:
    """`name` as a valid id, or `otherwise` if it is in another script. Raises `ValueError` if it is no sensor's."""
    if not name:
        raise ValueError("the cell is empty")
    if name.lower() in _SUMMARIES:
        raise ValueError(f"{name!r} looks like a summary of the table, not a sensor; remove the row")
    letters = unicodedata.normalize("NFKD", name.replace("ß", "ss"))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    if re.search(r"[^\W\d_]", plain) and not re.search("[A-Za-z]", plain):
        return otherwise
    return "_".join(re.findall(r"[A-Za-z0-9_.-]+", plain)).lstrip("_.-")[:64] or otherwise
