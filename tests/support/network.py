"""A TCP relay on loopback whose cable can be pulled or moved."""

import socket
import threading
from contextlib import suppress


class Relay:
    """While `cut` is set, bytes vanish and nothing is closed, as when a switch dies.

    A change of `target_port` leaves open connections where they are, as a change of a DNS name does.
    """

    def __init__(self, target_port):
        self.cut = threading.Event()
        self.target_port = target_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._close(self._sockets)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.socket()
                self._sockets += near, far
                far.connect_ex(("127.0.0.1", self.target_port))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            lost_bytes = False
            while data := source.recv(65536):
                lost_bytes |= self.cut.is_set()
                if not lost_bytes:
                    sink.sendall(data)
        self._close([source, sink])

    @staticmethod
    def _close(sockets):
        for end in sockets:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()
