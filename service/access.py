"""Who may do what. Every request passes here, so a new route is closed until this file opens it."""

import base64
import ipaddress
import re
import socket
from functools import lru_cache
from hmac import compare_digest
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from fusion_store import Grant, StoreError
from service.center import CenterState, center_of
from service.errors import Refusal, respond
from service.names import DEFAULT_SITE, suggestion
from service.peers import is_allowed
from service.settings import Settings

ADMINISTRATOR = Grant(id="admin", role="admin")
BEARER_PROTOCOL = "bearer"

_SENDERS = ("sensor", "gateway")
_HEALTH = {"/healthz", "/readyz"}
_STATIC = re.compile(r"/|/docs|/openapi\.json|/favicon\.ico|/(static|static-offline-docs)/.*")
_CAPTURES = re.compile(r"/captures|/reports|/runs|/losses|/windows/[^/]+/samples")
_SITE_PATH = re.compile(r"/sites/([^/]*)")


class AccessMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            connection = HTTPConnection(scope)
            try:
                scope["grant"] = await admit(connection)
            except (Refusal, StoreError) as error:
                response = await respond(connection, error)
                return await response(scope, receive, send)
        await self.app(scope, receive, send)


async def admit(connection: HTTPConnection) -> Grant | None:
    """Return what the caller may do, None on a public path, or raise a `Refusal`."""
    center, path = center_of(connection), connection.scope["path"]
    if center.settings.admin_token is None:
        _check_peer(connection, center.settings)
        _check_host_and_origin(connection, center.settings)
        return ADMINISTRATOR
    if path in _HEALTH or _STATIC.fullmatch(path):
        return None
    grant = await _authenticate(connection, center)
    if not _permits(grant, connection.scope.get("method", "GET"), path):
        whose = f"; it belongs to the site {grant.site!r}" if grant.role in _SENDERS else ""
        raise Refusal(403, f"token: a {grant.role}'s token does not allow this{whose}")
    if grant.sites is not None:
        _check_sites(grant.sites, connection)
    return grant


def _permits(grant: Grant, method: str, path: str) -> bool:
    reading = method in ("GET", "HEAD")
    if grant.role == "reader":
        asking = method == "POST" and path in ("/determine-location", "/nlmf-loc/v1/determine-location")
        return asking or (reading and not path.startswith("/tokens"))
    if grant.role in _SENDERS:
        if reading:
            return path in (f"/sites/{grant.site}", f"/sites/{grant.site}/status")
        return method == "POST" and _CAPTURES.fullmatch(path) is not None
    return True


def _check_sites(allowed: list[str], connection: HTTPConnection) -> None:
    """A request is about the site in its path, or else the one in its query, whether its route asks or not."""
    path = connection.scope["path"]
    if path == "/sites":  # it lists only those that the token covers
        return
    if path.rstrip("/") == "/metrics":
        raise Refusal(403, "token: the metrics are of all sites, and it is limited to some")
    in_path = _SITE_PATH.match(path)
    for site in [in_path[1]] if in_path else connection.query_params.getlist("site") or [DEFAULT_SITE]:
        if site not in allowed:
            advice = suggestion(site, allowed) or f"it covers {', '.join(allowed[:20])}"
            raise Refusal(403, f"token: it does not cover the site {site[:64]!r}; {advice}")


def check_sensor(grant: Grant, site: str, sensor: str | None = None) -> None:
    """A sensor's token posts only to its own site, and only as itself. A gateway's posts as any sensor there."""
    if grant.role == "gateway" and site != grant.site:
        raise Refusal(403, f"token: it belongs to the site {grant.site!r}")
    if grant.role == "sensor" and (site != grant.site or sensor not in (None, grant.sensor)):
        raise Refusal(403, f"token: it belongs to the sensor {grant.sensor!r} of the site {grant.site!r}")


def grant_of(connection: HTTPConnection) -> Grant:
    grant: Grant = connection.scope["grant"]
    return grant


async def _authenticate(connection: HTTPConnection, center: CenterState) -> Grant:
    token = _presented_token(connection)
    if not token:
        raise Refusal(401, "token: this center needs one, as 'Authorization: Bearer TOKEN'")
    admin_token = center.settings.admin_token
    if admin_token and compare_digest(token.encode(), admin_token.get_secret_value().encode()):
        return ADMINISTRATOR
    grant = await center.store.tokens.find(token)
    if grant is None:
        raise Refusal(401, "token: unknown or revoked")
    return grant


def _presented_token(connection: HTTPConnection) -> str:
    """A browser cannot set a websocket's headers: it offers the subprotocols bearer and base64url(token)."""
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    offered = connection.scope.get("subprotocols") or []
    if len(offered) == 2 and offered[0] == BEARER_PROTOCOL:
        try:
            return base64.urlsafe_b64decode(offered[1] + "==").decode()
        except ValueError:
            pass
    return ""


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


@lru_cache(maxsize=64)
def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def _is_own_name(host_header: str, settings: Settings) -> bool:
    name = _host_name(host_header)
    if name in ("127.0.0.1", "localhost", settings.host.lower()) or name in settings.allowed_hosts:
        return True
    if (address := _address(name)) is not None:  # an address cannot be rebound, as a name can
        return address.is_loopback or settings.allow_unauthenticated
    return settings.allow_unauthenticated and name == socket.gethostname().lower()


def _check_peer(connection: HTTPConnection, settings: Settings) -> None:
    """A port that Docker publishes on loopback can be reached from the local network before its version 28."""
    peer = connection.client.host if connection.client else "127.0.0.1"
    if settings.allowed_peers and not is_allowed(peer, settings.allowed_peers):
        raise Refusal(
            403, f"peer: {peer} may not use this center; set FUSION_ADMIN_TOKEN or FUSION_ALLOWED_PEERS"
        )


def _check_host_and_origin(connection: HTTPConnection, settings: Settings) -> None:
    """With no token, these keep a web page in the operator's browser from using the center."""
    host, origin = connection.headers.get("host"), connection.headers.get("origin")
    if host is not None and not _is_own_name(host, settings):
        raise Refusal(403, f"Host: {host[:80]!r} is not this center; FUSION_ALLOWED_HOSTS adds names")
    if origin is not None and origin.lower() not in (
        f"http://{host}".lower(),
        f"https://{host}".lower(),
        *settings.allowed_origins,
    ):
        raise Refusal(403, f"Origin: {origin[:80]!r} is foreign; FUSION_ALLOWED_ORIGINS adds origins")
