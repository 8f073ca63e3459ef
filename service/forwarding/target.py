"""What every target of `fusion-center forward` has in common."""

import ssl
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from threading import Event
from typing import Any, ClassVar
from urllib.parse import urlsplit

from dlm import DlmError, OptionError
from dlm.base.command import printable
from dlm.base.connection import route_to

Item = dict[str, Any]  # a result or an event


class ForwardError(DlmError):
    """The target will not take what is sent, and waiting will not help."""


class Target(ABC):
    PORTS: ClassVar[dict[str, int]]  # the default for each scheme

    def __init__(self, url: str, stopping: Event) -> None:
        try:
            self.url = urlsplit(url)
            self.host, self.port = self.url.hostname or "", self.url.port or self.PORTS[self.url.scheme]
            self.host.encode("idna")
        except ValueError:
            raise OptionError("the target's host or port is not valid") from None
        if not self.host or self.url.query or self.url.fragment:
            raise OptionError(f"the target must look like {self.url.scheme}://HOST:PORT")
        self.name = f"{self.url.scheme}://{self.url.netloc.rpartition('@')[2]}{self.url.path}"
        self.stopping = stopping
        self._is_away = False

    @abstractmethod
    def send(self, items: Sequence[Item]) -> bool:
        """Deliver these in order, however long it takes. False if `stopping` was set before that was done."""

    @abstractmethod
    def close(self) -> None: ...

    def note_away(self, cause: object) -> None:
        if not self._is_away:
            print(f"warning: cannot reach {self.name} ({printable(cause)}); trying again", file=sys.stderr)
        self._is_away = True

    def note_back(self) -> None:
        if self._is_away:
            print(f"Reached {self.name}", file=sys.stderr)
        self._is_away = False


def tls_context(certificate: Path | None, key: Path | None) -> ssl.SSLContext:
    """It trusts what the other commands do, and shows this client certificate."""
    context = route_to("https://localhost").tls
    if certificate:
        try:
            context.load_cert_chain(certificate, key)
        except OSError as error:
            raise OptionError(f"--cert: cannot use it as a PEM certificate with its key: {error}") from None
    return context
