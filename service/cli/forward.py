"""`fusion-center forward`."""

import hashlib
import json
import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from queue import Empty, Queue
from threading import Event, Thread
from typing import Annotated, get_args

import typer
from pydantic_core import from_json

from dlm import OptionError, Site
from dlm.base.command import finite
from dlm.model.site import STORED
from service.cli.remote import (
    DEFAULT_URL,
    SiteName,
    Url,
    base_url,
    checked_id,
    request,
    warn_of_unknown_sites,
)
from service.cli.subscription import GapError, Message, Stream, subscribe
from service.forwarding.target import Target, tls_context

BATCH = 200

_Arrival = tuple[Stream, Message] | Exception


def forward(
    target: Annotated[
        str,
        typer.Argument(
            help="mqtt://HOST:PORT or tak://HOST:PORT; mqtts:// and taks:// for TLS, or tak+udp://."
        ),
    ],
    url: Url = DEFAULT_URL,
    site: SiteName = "default",
    source: Annotated[str | None, typer.Option(help="Only this source.")] = None,
    only: Annotated[Stream | None, typer.Option(help="Only results, or only zones' events.")] = None,
    after: Annotated[
        str | None, typer.Option(help="Where to begin if no cursor is saved yet; 0 for all that is kept.")
    ] = None,
    cursor_file: Annotated[
        Path | None,
        typer.Option(help="Where its place is saved.", show_default="in ~/.local/state/dlm-fusion"),
    ] = None,
    cert: Annotated[Path | None, typer.Option(help="A client certificate for TLS, as PEM.")] = None,
    key: Annotated[Path | None, typer.Option(help="Its key, if that is in a file of its own.")] = None,
    cot_type: Annotated[str, typer.Option(help="For TAK: the sources' type.")] = "a-u-G",
    stale_s: Annotated[
        float,
        typer.Option(min=1, max=1e7, callback=finite, help="For TAK: how long a position stays current."),
    ] = 60,
) -> None:
    """Send results and zones' events to an MQTT broker, or as Cursor on Target. It resumes where it stopped.

    Example: fusion-center forward mqtt://broker:1883 --site hall
    """
    from service.forwarding.mqtt import Broker  # the other commands do not pay for these imports
    from service.forwarding.tak import Encoder, Tak

    stopping, scheme = Event(), target.partition("://")[0].lower()
    checked_id("site", site)
    if (cert or key) and not (cert and scheme in ("mqtts", "taks")):
        raise OptionError(
            "a client certificate needs --cert, and a target that begins with mqtts:// or taks://"
        )
    if scheme in Broker.PORTS:
        warn_of_unknown_sites(url, [site])
        sink: Target = Broker(target, stopping, tls_context(cert, key))
    elif scheme in Tak.PORTS:
        if not re.fullmatch(r"[a-z](-\w+)*", cot_type, re.ASCII):
            raise OptionError("--cot-type: it looks like a-u-G or a-f-G-U-C")
        model = Site.model_validate_json(request(url, "GET", f"/sites/{site}").content, context=STORED)
        sink = Tak(target, stopping, tls_context(cert, key), Encoder(model, cot_type, stale_s))
    else:
        raise OptionError(
            f"the target must begin with {', '.join(f'{each}://' for each in Broker.PORTS | Tak.PORTS)}"
        )

    with closing(sink):
        path = cursor_file or _default_file(base_url(url), site, source or "", sink.name, only or "")
        cursors = _load(path)
        arrivals: Queue[_Arrival] = Queue(2 * BATCH)
        for stream in [only] if only else get_args(Stream):
            messages = partial(subscribe, url, stream, site, source)
            first = messages(cursors.get(stream, after))
            cursors[stream] = next(first).cursor
            Thread(target=_receive, args=(arrivals, stream, first, messages), daemon=True).start()
        _save(path, cursors)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopping.set())
        print(f"Forwarding the site {site!r} to {sink.name}; its place is kept in {path}", file=sys.stderr)
        while not stopping.is_set():
            batch = _take(arrivals)
            if sink.send([from_json(message.text) for _, message in batch if message.text]) and batch:
                cursors.update((stream, message.cursor) for stream, message in batch)
                _save(path, cursors)


def _receive(
    arrivals: Queue[_Arrival],
    stream: Stream,
    messages: Iterator[Message],
    anew: Callable[[str], Iterator[Message]],
) -> None:
    while True:
        try:
            for message in messages:
                arrivals.put((stream, message))
        except GapError as error:
            print(f"warning: {error}; going on from the oldest {stream} that are kept", file=sys.stderr)
            messages = anew("0")
        except Exception as error:
            arrivals.put(error)
            return


def _take(arrivals: Queue[_Arrival]) -> list[tuple[Stream, Message]]:
    """What has come, after a short wait for the first."""
    batch: list[tuple[Stream, Message]] = []
    with suppress(Empty):
        while len(batch) < BATCH:
            arrival = arrivals.get(block=not batch, timeout=0.2)
            if isinstance(arrival, Exception):
                raise arrival
            batch.append(arrival)
    return batch


def _default_file(url: str, site: str, *rest: str) -> Path:
    """Each center, site, filter and target has its own."""
    digest = hashlib.sha256("\n".join((url, site, *rest)).encode(errors="replace")).hexdigest()[:12]
    folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return folder / "dlm-fusion/forward" / f"{site}.{digest}.json"


def _load(path: Path) -> dict[str, str]:
    try:
        return {stream: str(cursor) for stream, cursor in json.loads(path.read_bytes()).items()}
    except FileNotFoundError:
        return {}
    except (ValueError, AttributeError):
        raise OptionError(f"{path} is not a file of cursors; name another with --cursor-file") from None


def _save(path: Path, cursors: dict[str, str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with (draft := path.with_name(f"{path.name}.{os.getpid()}")).open("w") as file:
        json.dump(cursors, file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
