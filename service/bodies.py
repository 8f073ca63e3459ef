"""Read a request's JSON within the limits, before anything large is built from it."""

from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json
from starlette.requests import Request

from dlm import DlmError, Site
from dlm.errors import describe
from dlm.frontend.knots import table_bytes
from service.errors import Refusal
from service.settings import MIB, Settings

MAX_JSON_DEPTH = 200  # the parser's own
MAX_JSON_CONTAINERS = 200_000  # an empty one takes 3 bytes to send and some 70 to hold
MAX_DETAIL = 1000
MAX_NAMED_SOURCES = 10_000  # that a site lists; reports may name any number

Model = TypeVar("Model", bound=BaseModel)


async def read_json(request: Request, max_bytes: int) -> Any:
    """The body as JSON, whatever its `Content-Type` says."""
    return parse_json(await read_body(request, max_bytes))


async def read_body(request: Request, max_bytes: int) -> bytes:
    declared = request.headers.get("content-length", "")
    chunks, size = [], 0
    if declared.isdecimal() and int(declared) > max_bytes:
        raise _too_large(max_bytes)
    async for chunk in request.stream():
        size += len(chunk)
        if size > max_bytes:
            raise _too_large(max_bytes)
        chunks.append(chunk)
    return b"".join(chunks)


def _too_large(max_bytes: int) -> Refusal:
    return Refusal(413, f"body: larger than the limit of {max_bytes} bytes")


def parse_json(body: bytes) -> Any:
    if len(body) > MAX_JSON_CONTAINERS and body.count(b"[") + body.count(b"{") > MAX_JSON_CONTAINERS:
        raise Refusal(413, f"body: more than the limit of {MAX_JSON_CONTAINERS} arrays and objects")
    try:
        return from_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        if "recursion limit" in str(error):
            raise Refusal(422, f"body: JSON nested deeper than the limit of {MAX_JSON_DEPTH}") from None
        raise Refusal(422, f"body: not valid JSON: {error}") from None


def validated(model: type[Model], data: Any) -> Model:
    if not isinstance(data, dict):
        raise Refusal(422, "body: expected a JSON object")
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise Refusal(422, describe(error)[:MAX_DETAIL]) from None
    except DlmError as error:
        raise Refusal(422, str(error)[:MAX_DETAIL]) from None


def check_limit(field: str, amount: float, limit: int, unit: str = "") -> None:
    if amount > limit:
        shown = f"{amount:.0f}" if amount < 1e15 else "at least 1e15"
        raise Refusal(422, f"{field}: {shown} {unit or field} is more than the limit of {limit}")


def _number(value: Any) -> float:
    """A value as the model will read it; 0 for what the model will refuse."""
    try:
        return float(value)
    except OverflowError:
        return float("inf")
    except (TypeError, ValueError):
        return 0.0


def parse_site(data: Any, settings: Settings) -> Site:
    """Validation renders waveforms, so sizes are checked first. No table is built here."""
    if isinstance(data, dict):
        check_limit("window_samples", _number(data.get("window_samples")), settings.max_samples, "samples")
        span = _number(data.get("max_delay_s")) * _number(data.get("sample_rate_hz"))
        check_limit("max_delay_s", span, settings.max_samples, "samples of delay")
        if isinstance(sensors := data.get("sensors"), list):
            check_limit("sensors", len(sensors), settings.max_sensors)
        if isinstance(sources := data.get("sources"), list):
            check_limit("sources", len(sources), MAX_NAMED_SOURCES)
            sent = sum(isinstance(each, dict) and each.get("waveform") is not None for each in sources)
            check_limit("sources", sent, settings.max_sources, "sources with waveforms")
    site = validated(Site, data)
    if not site.takes_samples:
        return site
    columns, rows = site.area.shape
    check_limit("area", columns * rows, settings.max_grid_cells, "grid cells")
    if site.has_arrays:
        _check_antennas(site, settings)
    needed = table_bytes(site.sampled)
    if needed > settings.max_table_bytes:
        raise Refusal(
            422,
            f"site: its tables would take {needed / MIB:.0f} MiB of memory, more than the limit of "
            f"{settings.max_table_bytes / MIB:.0f} MiB; reduce the area, its resolution or max_delay_s",
        )
    return site


def _check_antennas(site: Site, settings: Settings) -> None:
    """Each array's capture must fit a body, and a window be no larger than the largest with one antenna each."""
    counts = [len(sensor.antennas or ()) or 1 for sensor in site.sensors]
    field = f"sensors.{counts.index(max(counts))}.antennas"
    check_limit(
        field, max(counts) * site.window_samples * 8 * 4 / 3, settings.max_body_bytes, "bytes a capture"
    )
    most = settings.max_sensors * settings.max_samples
    check_limit("sensors", sum(counts) * site.window_samples, most, "samples a window, over all antennas,")


def json_body(*models: type[BaseModel]) -> dict[str, Any]:
    """OpenAPI's description of a body that the route reads itself, which is one of `models`."""
    DOCUMENTED_BODIES.extend(models)
    choices = [{"$ref": f"#/components/schemas/{model.__name__}"} for model in models]
    schema = choices[0] if len(choices) == 1 else {"oneOf": choices}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


DOCUMENTED_BODIES: list[type[BaseModel]] = []
