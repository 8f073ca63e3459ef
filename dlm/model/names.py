"""What people and equipment call a source or a sensor: text in any script."""

import unicodedata
from typing import Annotated

from pydantic import AfterValidator, Field

MAX_NAME_LENGTH = 128


def _checked(text: str) -> str:
    """One spelling for text that looks the same, so that a source is not taken for two."""
    name = unicodedata.normalize("NFC", text).strip()
    if not name or any(unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") for each in name):
        raise ValueError("a name is one line of text, and not empty")
    return name


Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH), AfterValidator(_checked)]
