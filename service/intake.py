"""Check captures against the version of the site that their window uses, and store them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic_core import to_json

from dlm import CaptureError
from dlm.model.estimates import model_of
from dlm.model.geography.places import MAX_ANTENNAS
from fusion_store import Grant, PostedCapture, SiteVersion
from fusion_store.bursts import check_window
from fusion_store.windows import Outcome
from service.access import check_sensor
from service.bodies import check_limit, validated
from service.center import CenterState
from service.errors import Refusal
from service.settings import Settings

MAX_LIVE_WINDOWS = 8  # a request with captures of more windows comes from a sensor that is catching up


class Verdict(NamedTuple):
    status: int
    detail: str | None = None
    window: str | None = None  # where the store put the capture, or would have


def read_delivery(window: str, data: Any, site: str, grant: Grant, settings: Settings) -> PostedCapture:
    """All the checks that need no site."""
    if isinstance(data, dict):
        if isinstance(paths := data.get("removed_paths"), list):
            check_limit("removed_paths", len(paths), settings.max_removed_paths, "paths")
        _check_size("samples", data.get("samples"), settings)
        if isinstance(estimates := data.get("estimates"), dict):
            check_limit("estimates", len(estimates), settings.max_sources, "sources")
            for each in estimates.values():
                _check_size("estimates", each, settings)
    capture = validated(model_of(data), data)
    check_sensor(grant, site, capture.sensor)
    return PostedCapture(window, capture, to_json(data))


def _check_size(field: str, samples: Any, settings: Settings) -> None:
    """Of one antenna's samples, or of a list of antennas."""
    antennas = [
        each for each in (samples if isinstance(samples, list) else [samples]) if isinstance(each, dict)
    ]
    check_limit(field, len(antennas), MAX_ANTENNAS, "antennas")
    for part in (part for each in antennas for part in each.values() if isinstance(part, list | str)):
        count = len(part) if isinstance(part, list) else len(part) * 3 // 4 // 8
        check_limit(field, count, settings.max_samples, "samples")


async def deliver(center: CenterState, site: str, deliveries: Sequence[PostedCapture]) -> list[Verdict]:
    """One call to the store, unless a capture is wrong or the site has changed.

    Captures are checked against the version that this process saw last, and the store confirms it. What
    does not fit that guess is looked at again under its own window's version.
    """
    entry = center.store.sites.guess(site) or await center.site(site)
    in_bulk = len({delivery.window for delivery in deliveries}) > MAX_LIVE_WINDOWS
    verdicts = await _try(center, site, entry, deliveries, in_bulk)
    unsure = [index for index, verdict in enumerate(verdicts) if verdict.status in (422, 503)]
    for index in unsure:
        actual = await center.site(site, verdicts[index].window or deliveries[index].window)
        if actual.version != entry.version or verdicts[index].status == 503:
            (verdicts[index],) = await _try(center, site, actual, [deliveries[index]], in_bulk)
    return verdicts


async def _try(
    center: CenterState, site: str, entry: SiteVersion, deliveries: Sequence[PostedCapture], in_bulk: bool
) -> list[Verdict]:
    settings = center.settings
    verdicts: dict[int, Verdict] = {}
    fitting: dict[int, PostedCapture] = {}
    for index, delivery in enumerate(deliveries):
        try:
            delivery.capture.check(entry.site)
            check_window(entry.site, delivery.window)
            fitting[index] = delivery
        except CaptureError as error:
            verdicts[index] = Verdict(422, str(error))
    if fitting:
        outcomes = await center.store.windows.ingest(
            site,
            entry,
            list(fitting.values()),
            settings.max_open_windows,
            settings.max_backlog,
            in_bulk=in_bulk,
        )
        for (index, delivery), (outcome, window) in zip(fitting.items(), outcomes, strict=True):
            verdict = _verdict(outcome, delivery._replace(window=window), settings)
            verdicts[index] = verdict._replace(window=window)
    return [verdicts[index] for index in range(len(deliveries))]


def _verdict(outcome: Outcome, delivery: PostedCapture, settings: Settings) -> Verdict:
    match outcome:
        case "stored":
            return Verdict(202)
        case "repeat":
            return Verdict(200)
        case "conflict":
            sensor = delivery.capture.sensor
            return Verdict(
                409, f"sensor: {sensor!r} already sent a different capture for window {delivery.window!r}"
            )
        case "expired":
            return Verdict(410, f"window: the other captures of {delivery.window!r} are past their retention")
        case "backlog":
            return Verdict(429, f"the site's backlog is at its limit of {settings.max_backlog} windows")
        case "too_many_open":
            return Verdict(429, f"the site's limit of {settings.max_open_windows} open windows is reached")
        case "other_version":
            return Verdict(503, "the site changed while the capture was being stored; try again")


def raise_if_refused(verdict: Verdict) -> None:
    if verdict.detail is not None:
        raise Refusal(verdict.status, verdict.detail)
