"""The names of sites."""

import difflib
from collections.abc import Iterable

DEFAULT_SITE = "default"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the known name nearest to `name`, or "" if none is near."""
    by_lower_case = {each.lower(): each for each in known}
    nearest = difflib.get_close_matches(name[:64].lower(), by_lower_case, n=1)
    return f"did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
