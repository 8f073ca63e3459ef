"""The fusion center's HTTP routes, as a sensor sees them. Each call is one attempt."""

import json
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Any, Self

import httpx
from pydantic import ValidationError
from socksio import SOCKSError

from dlm import OptionError, Result, Site
from dlm.base.command import printable
from dlm.base.connection import route_to
from dlm.base.schema import check_id
from dlm.errors import describe
from sensor_client.errors import AccessError, CenterError, RefusedError, UnavailableError

DEFAULT_URL = "http://127.0.0.1:8000"
CONNECT_TIMEOUT_S = 5.0
TIMEOUT_S = 15.0
SITE_TIMEOUT_S = 120.0  # the center checks a site before it answers

Made = dict[str, str | float]  # a capture's `version` and `age_s`, which tell the site that it was made for

_JSON = {"Content-Type": "application/json"}


def _retry_after_s(response: httpx.Response) -> float:
    value = response.headers.get("Retry-After", "0")
    try:
        return (
            float(value)
            if value.isdigit()
            else max(parsedate_to_datetime(value).timestamp() - time.time(), 0)
        )
    except ValueError:
        return 0.0


def _failure(status: int, detail: object, retry_after_s: float) -> CenterError:
    message = f"the center answered {status}: {printable(detail)[:500]}"
    if status in (408, 429) or status >= 500:
        return UnavailableError(message, status, retry_after_s)
    if status in (401, 403):
        return AccessError(f"{message} (the token is read from FUSION_TOKEN)", status)
    if status in (409, 410, 413, 422):
        return RefusedError(message, status)
    return CenterError(message, status)


def _parse_url(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 65536:
            return url
    raise OptionError(f"url: expected one like {DEFAULT_URL}")


class Center:
    """One site of one center. The token defaults to `FUSION_TOKEN`. Threads may share it."""

    def __init__(self, url: str = DEFAULT_URL, site: str = "default", token: str | None = None) -> None:
        try:
            self.site = check_id(site)
        except ValueError as error:
            raise OptionError(f"site: {error}") from None
        token = (os.environ.get("FUSION_TOKEN", "") if token is None else token).strip()
        if not (token.isascii() and token.isprintable()):
            raise OptionError("FUSION_TOKEN: a token is printable ASCII, on one line")
        self.followed_version: str | None = None  # of the site, while a `KnownSite` keeps up with it
        address = _parse_url(url)
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        route = route_to(self.url)
        self._way = " through the proxy" if route.proxy else ""
        self._http = httpx.Client(
            base_url=address,
            params={"site": site},
            headers={"Authorization": f"Bearer {token}"} if token else {},
            limits=httpx.Limits(max_connections=None, keepalive_expiry=4),  # servers often hang up at 5 s
            proxy=route.proxy,
            verify=route.tls,
            trust_env=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def _request(
        self, method: str, path: str, timeout_s: float = TIMEOUT_S, **options: Any
    ) -> httpx.Response:
        timeout = httpx.Timeout(timeout_s, connect=min(timeout_s, CONNECT_TIMEOUT_S))
        try:
            response = self._http.request(method, path, timeout=timeout, **options)
        except (httpx.RequestError, SOCKSError) as error:
            cause = printable(error) or type(error).__name__
            raise UnavailableError(
                f"cannot reach the fusion center at {self.url}{self._way}: {cause}"
            ) from None
        if response.is_success:
            return response
        try:
            detail = response.json()["detail"]
        except (ValueError, KeyError, TypeError):
            detail = f"{response.reason_phrase}; is {self.url} a fusion center?"
        raise _failure(response.status_code, detail, _retry_after_s(response))

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, KeyError, TypeError) as error:
            cause = printable(describe(error) if isinstance(error, ValidationError) else repr(error))
            raise CenterError(f"{self.url} sent {what} that this release cannot read: {cause}") from None

    def get_site(self, timeout_s: float = TIMEOUT_S) -> tuple[Site, str]:
        """The site and its ETag. An unknown site raises `CenterError` with status 404."""
        response = self._request("GET", f"/sites/{self.site}", timeout_s)
        with self._reading("a site"):
            return Site.model_validate_json(response.content), response.headers["ETag"]

    def put_site(self, site: Site, replacing: str | None) -> None:
        """Register `site` over the version with the ETag `replacing`, or else only if there is none."""
        condition = {"If-Match": replacing} if replacing else {"If-None-Match": "*"}
        body = site.model_dump_json(exclude_none=True)
        self._request("PUT", f"/sites/{self.site}", SITE_TIMEOUT_S, content=body, headers=_JSON | condition)

    def site_version(self) -> str:
        """The name of the site's current version, which costs less than the site."""
        response = self._request("GET", f"/sites/{self.site}/status")
        with self._reading("a status"):
            return str(response.json()["version"])

    def last_window(self) -> int:
        """The highest window number that the site has had, or 0."""
        response = self._request("GET", f"/sites/{self.site}/status")
        with self._reading("a status"):
            return int(response.json()["last_window"] or 0)

    def post_capture(self, window: str, body: bytes, made: Made | None = None) -> None:
        """Post one capture, given as JSON."""
        query = {"site": self.site} | (made or {})
        response = self._request(
            "POST", f"/windows/{window}/samples", content=body, headers=_JSON, params=query
        )
        with self._reading("a receipt"):
            response.json()  # a captive portal or another server also answers 200

    def post_captures(self, captures: Sequence[tuple[str, bytes, Made]]) -> list[CenterError | None]:
        """Post each window's JSON in one request. Returns for each why it was not taken, or None."""
        items = [
            b'%b,"capture":%b}' % (json.dumps({"window": window} | made).encode()[:-1], body)
            for window, body, made in captures
        ]
        return self._post_batch("captures", items)

    def post_reports(self, reports: Sequence[tuple[bytes, Made]]) -> list[CenterError | None]:
        """The same for reports."""
        items = [
            b"%b,%b" % (body[:-1], json.dumps(made).encode()[1:]) if made else body for body, made in reports
        ]
        return self._post_batch("reports", items)

    def _post_batch(self, kind: str, items: Sequence[bytes]) -> list[CenterError | None]:
        body = b'{"%b":[%b]}' % (kind.encode(), b",".join(items))
        response = self._request("POST", f"/{kind}", content=body, headers=_JSON)
        wait_s = _retry_after_s(response) or 1.0
        with self._reading("a receipt"):
            return [
                _failure(outcome["status"], outcome.get("detail"), wait_s)
                if outcome["status"] >= 300
                else None
                for outcome, _ in zip(response.json()["outcomes"], items, strict=True)
            ]

    def join_run(self, recorded: Mapping[str, object]) -> int:
        """What to add to the window numbers of a recording."""
        response = self._request("POST", "/runs", json=recorded)
        with self._reading("a run"):
            return int(response.json()["first"])

    def post_losses(self, losses: Mapping[str, object]) -> None:
        self._request("POST", "/losses", json=losses)

    def put_truth(self, window: str, places: Mapping[str, Sequence[float]], timeout_s: float) -> None:
        """Give each source's true x and y, for display."""
        body = {source: {"x": x, "y": y} for source, (x, y) in places.items()}
        self._request("PUT", f"/windows/{window}/truth", timeout_s, json=body)

    def results_between(self, from_ns: int, to_ns: int) -> list[Result]:
        """The latest revision of each window whose time lies between these."""
        start, end = (f"{time_ns // 10**9}.{time_ns % 10**9:09}" for time_ns in (from_ns, to_ns))
        query: Any = {"site": self.site, "from": start, "to": end, "limit": 1000}
        results: list[Result] = []
        while query:
            response = self._request("GET", "/locations", params=query)
            with self._reading("results"):
                results += map(Result.model_validate, response.json())
                query = "next" in response.links and httpx.URL(response.links["next"]["url"]).params
        return results

    def result(self, window: str, wait_s: float) -> Result | None:
        """The window's result, or None if there is none within `wait_s`."""
        query = {"site": self.site, "wait": wait_s}
        response = self._request("GET", f"/locations/{window}", wait_s + TIMEOUT_S, params=query)
        with self._reading("a result"):
            return Result.model_validate_json(response.content) if response.status_code == 200 else None
