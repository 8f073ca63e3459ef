"""The proxy and the certificates with which every command reaches a center. Nothing here connects.

HTTP and websocket libraries each read the environment in their own way, so they are given these instead.
"""

import ipaddress
import os
import ssl
from typing import NamedTuple
from urllib.parse import SplitResult, urlsplit
from urllib.request import getproxies, proxy_bypass

import certifi

from dlm.errors import OptionError

_SOCKS_PORT = 1080
_SOCKS_SCHEMES = ("socks", "socks5", "socks5h")


class Route(NamedTuple):
    """For httpx: `Client(proxy=route.proxy, verify=route.tls, trust_env=False)`."""

    proxy: str | None
    tls: ssl.SSLContext


def route_to(url: str) -> Route:
    """How to reach an http or https `url`. Raises `OptionError` for a variable that cannot be followed."""
    return Route(_proxy_for(urlsplit(url)), _trusted_certificates())


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _proxy_for(target: SplitResult) -> str | None:
    """A proxy cannot reach this machine's loopback, and should not be shown its token."""
    host = target.hostname or ""
    if _is_loopback(host) or proxy_bypass(host) or proxy_bypass(target.netloc.rpartition("@")[2]):
        return None
    proxies = getproxies()
    kind = next((kind for kind in (target.scheme, "all") if proxies.get(kind)), None)
    return _checked_proxy(f"{kind.upper()}_PROXY", proxies[kind].strip()) if kind else None


def _checked_proxy(variable: str, text: str) -> str:
    """The error leaves the value out, since it may hold a password."""
    try:
        proxy = urlsplit(text if "://" in text else f"http://{text}")
        if proxy.hostname and proxy.scheme in _SOCKS_SCHEMES:  # socks5h: the proxy looks the name up
            return f"socks5h://{proxy.netloc.rstrip(':')}" + ("" if proxy.port else f":{_SOCKS_PORT}")
        if proxy.hostname and proxy.scheme in ("http", "https") and proxy.port != 0:
            return f"{proxy.scheme}://{proxy.netloc}"
    except ValueError:
        pass
    raise OptionError(
        f"{variable}: expected http://, https:// or socks5:// and then HOST:PORT; "
        "to connect directly, name the center's host in NO_PROXY"
    )


def _trusted_certificates() -> ssl.SSLContext:
    """Those that the environment names, or else the system's and Mozilla's."""
    file, folder = (os.environ.get(name) or None for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"))
    try:
        context = ssl.create_default_context(cafile=file, capath=folder)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise OptionError(f"SSL_CERT_FILE: cannot use {file}: {cause}") from None
    if not (file or folder):
        context.load_verify_locations(certifi.where())
    return context
