"""Talk to a running center."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import httpx
import typer
from socksio import SOCKSError

from dlm import DlmError
from dlm.base.connection import route_to
from dlm.base.schema import check_id
from service.names import suggestion

DEFAULT_URL = "http://127.0.0.1:8000"

Url = Annotated[str, typer.Option(envvar="FUSION_URL", help="The center.")]
SiteName = Annotated[str, typer.Option(envvar="FUSION_SITE", help="The site's name.")]


class RemoteError(DlmError):
    """The center cannot be reached, or refused."""


def command_group(summary: str) -> typer.Typer:
    """A group that prints its help when it is given no command."""

    def help_if_alone(context: typer.Context) -> None:
        if context.invoked_subcommand is None:
            print(context.get_help())

    return typer.Typer(help=summary, callback=help_if_alone, invoke_without_command=True)


def checked_id(what: str, text: str) -> str:
    try:
        return check_id(text)
    except ValueError as error:
        raise RemoteError(f"{what}: {error}") from None


def base_url(url: str) -> str:
    return (url if "://" in url else f"http://{url}").rstrip("/")


def authorization(*variables: str) -> dict[str, str]:
    """The header for the first of these environment variables that holds a token."""
    for name in variables:
        if token := os.environ.get(name, "").strip():
            if not (token.isascii() and token.isprintable()):
                raise RemoteError(f"{name} holds characters that no token has")
            return {"Authorization": f"Bearer {token}"}
    return {}


def refusal(status: int, body: bytes | bytearray) -> RemoteError:
    try:
        detail = httpx.Response(status, content=bytes(body)).json()["detail"]
    except (ValueError, KeyError, TypeError):
        detail = "is this a fusion center?"
    hint = " (set FUSION_TOKEN)" if status == 401 else ""
    return RemoteError(f"the center answered {status}: {detail}{hint}")


def request(url: str, method: str, path: str, **options: Any) -> httpx.Response:
    """One request as the administrator, if the environment has that token, or else with `FUSION_TOKEN`."""
    headers = authorization("FUSION_ADMIN_TOKEN", "FUSION_TOKEN")
    try:
        route = route_to(base_url(url))
        with httpx.Client(proxy=route.proxy, verify=route.tls, trust_env=False) as client:
            response = client.request(method, base_url(url) + path, headers=headers, timeout=60, **options)
    except (httpx.HTTPError, httpx.InvalidURL, SOCKSError, ValueError) as error:
        raise RemoteError(f"cannot reach the center at {url}: {error}") from None
    if not response.is_success:
        raise refusal(response.status_code, response.content)
    return response


def warn_of_unknown_sites(url: str, names: Sequence[str]) -> None:
    """For commands that accept a site before it is registered, and so would accept a mistyped one."""
    with suppress(RemoteError, ValueError):  # the command's own request reports these
        known = request(url, "GET", "/sites").json() if names else []
        for name in names:
            if name not in known:
                advice = suggestion(name, known)
                print(
                    f"warning: no site {name!r} is registered yet{advice and '; '}{advice}", file=sys.stderr
                )
