"""A SOCKS5 proxy on loopback that leads to one loopback port, whatever name it is asked for."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        client = self.request
        client.recv(257)
        client.sendall(self.server.greeting)
        if not (request := client.recv(262)):
            return
        self.server.names.append(request[5:-2].decode())
        client.sendall(b"\x05\x00\x00\x01" + bytes(6))
        with socket.create_connection(("127.0.0.1", self.server.target)) as target, suppress(OSError):
            while ready := select.select([client, target], [], [], 10)[0]:
                if not (data := ready[0].recv(65536)):
                    return
                (target if ready[0] is client else client).sendall(data)


@contextmanager
def socks_proxy(target_port, greeting=b"\x05\x00"):
    """Yields its HOST:PORT, and the list of the names that it has been asked for."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler) as server:
        server.daemon_threads, server.target, server.greeting, server.names = True, target_port, greeting, []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"127.0.0.1:{server.server_address[1]}", server.names
        server.shutdown()
