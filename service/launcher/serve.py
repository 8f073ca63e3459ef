"""`fusion-center serve` and `fusion-center worker`."""

import errno
import gc
import ipaddress
import logging
import logging.config
import resource
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

import uvicorn
from fastapi import FastAPI

from fusion_store import Leases, StoreUnavailableError, shown_url
from service import logs
from service.app import create_app
from service.center import CenterState
from service.launcher.children import LaunchError
from service.launcher.embedded import EmbeddedStore
from service.launcher.supervisor import Supervisor
from service.settings import Settings

STORE_WAIT_S = 5.0
SHUTDOWN_GRACE_S = 2
KEEP_ALIVE_S = 75  # longer than clients keep an idle connection, so that they close it first

log = logging.getLogger("fusion")


def serve(settings: Settings) -> None:
    """Run the API, the workers and, without a Redis URL, the store, until a signal stops them."""
    with ExitStack() as running:
        stopping = _stop_on_signals()
        _allow_open_files(4 * settings.max_subscribers + 4096)
        listener = running.enter_context(_listen(settings))
        logging.config.dictConfig(logs.configuration(settings.log_level, settings.log_format))
        if settings.redis_url:
            redis_url = settings.redis_url
            _await_store(redis_url, stopping)
        else:
            store = running.enter_context(
                EmbeddedStore(settings.data_dir, settings.fsync, settings.max_store_bytes)
            )
            redis_url = store.url
            _await_store(redis_url, stopping, store.check_started)
            store.make_portable(stopping)
        server = _Server(create_app(settings, redis_url), settings, stopping)
        running.enter_context(Supervisor(settings, redis_url))
        url = _url(settings, listener)
        log.info(f"listening on {url}", extra={"store": shown_url(redis_url), "workers": settings.workers})
        gc.freeze()  # a batch makes enough objects to set off collections, which need not walk the modules
        server.run([listener])
    log.info("stopped")


def work(settings: Settings, redis_url: str) -> None:
    """Run workers alone until a signal stops them."""
    stopping = _stop_on_signals()
    logging.config.dictConfig(logs.configuration(settings.log_level, settings.log_format))
    _await_store(redis_url, stopping)
    log.info("starting workers", extra={"store": shown_url(redis_url), "workers": settings.workers})
    with Supervisor(settings, redis_url):
        while not stopping.is_set():
            time.sleep(0.1)
    log.info("stopped")


def _stop_on_signals() -> threading.Event:
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # respect nohup
            signal.signal(number, lambda *_: stopping.set())
    return stopping


def _allow_open_files(wanted: int) -> None:
    """The usual soft limit, 1,024 or 256, is less than the subscribers and sensors that are admitted."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))


def _listen(settings: Settings) -> socket.socket:
    """Take the port before anything else starts."""
    place = f"{settings.host}:{settings.port}"
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda candidate: candidate[0] != socket.AF_INET)
        exposed = not ipaddress.ip_address(address[0]).is_loopback
        if exposed and settings.admin_token is None and not settings.allow_unauthenticated:
            raise LaunchError(
                f"refusing to listen on {place}, beyond loopback, with no token: "
                "set FUSION_ADMIN_TOKEN, or pass --allow-unauthenticated"
            )
        return socket.create_server(address, family=family, backlog=2048)
    except UnicodeError:
        raise LaunchError(f"cannot listen on {place}: not a host name") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise LaunchError(
                f"port {settings.port} on {settings.host} is already in use; give --port"
            ) from None
        raise LaunchError(f"cannot listen on {place}: {error.strerror}") from None


def _url(settings: Settings, listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"{'https' if settings.tls_cert else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def _await_store(url: str, stopping: threading.Event, check_alive: Callable[[], None] | None = None) -> None:
    """Wait briefly for a store to appear, and for as long as it takes to load. Refuses a newer format."""
    deadline = time.monotonic() + STORE_WAIT_S
    with closing(Leases(url)) as leases:
        while not stopping.is_set():
            try:
                leases.status()
                return
            except StoreUnavailableError as error:
                if check_alive is not None:
                    check_alive()
                elif time.monotonic() > deadline and "loading" not in str(error).lower():
                    raise LaunchError(f"cannot reach Redis at {shown_url(url)}: {error}") from None
            time.sleep(0.02)


def _configure(app: FastAPI, settings: Settings) -> uvicorn.Config:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=KEEP_ALIVE_S,
        timeout_graceful_shutdown=SHUTDOWN_GRACE_S,
        ws_max_size=4096,
        ws_per_message_deflate=False,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )
    if settings.tls_key and not settings.tls_cert:
        raise LaunchError("--tls-key needs --tls-cert")
    try:
        config.load()
    except OSError as error:
        raise LaunchError(
            f"--tls-cert and --tls-key must be a PEM certificate and its key, with no passphrase: {error.strerror}"
        ) from None
    return config


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI, settings: Settings, stopping: threading.Event) -> None:
        super().__init__(_configure(app, settings))
        self._center: CenterState = app.state.center
        self._stopping = stopping

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self._stopping.is_set()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Answer the long polls first, so that they do not hold the shutdown up."""
        await self._center.feeds.close()
        await super().shutdown(sockets)
