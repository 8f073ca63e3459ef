"""Parameters that several routes take."""

from typing import Annotated, Any

from fastapi import Path, Query
from pydantic import AfterValidator

from dlm.base.schema import ID_PATTERN, check_id
from service.errors import Refusal
from service.names import DEFAULT_SITE as DEFAULT_SITE

_ID = AfterValidator(check_id)
_SHOWN = {"pattern": ID_PATTERN}

SiteQuery = Annotated[str, Query(description="The site's name", json_schema_extra=_SHOWN), _ID]
IdPath = Annotated[str, Path(json_schema_extra=_SHOWN), _ID]


def read_id(field: str, text: str) -> str:
    """Check an id where FastAPI does not."""
    try:
        return check_id(text)
    except ValueError as error:
        raise Refusal(422, f"{field}: {error}") from None


def documented_id(name: str, place: str) -> dict[str, Any]:
    """OpenAPI's description of a parameter that the route reads itself."""
    return {"name": name, "in": place, "required": place == "path", "schema": {"type": "string", **_SHOWN}}
