"""A center behind its own certificate, and the clients that are told to trust it."""

import shutil
import socket
import ssl
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Event
from types import SimpleNamespace

import pytest

from sensor_client.center import Center
from sensor_client.errors import UnavailableError
from service.forwarding.tak import Tak
from service.forwarding.target import tls_context
from tests.support.center import COMMAND, RunningProcess, environment, free_port, fusion_center_here
from tests.support.traffic import Traffic

SELF_SIGNED = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=center -addext subjectAltName=IP:127.0.0.1"


@pytest.fixture
def pair(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl to make a certificate")
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    subprocess.run([*SELF_SIGNED.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    return cert, key


def test_what_a_tak_server_refuses_for_want_of_a_certificate_does_not_count_as_sent(pair, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(pair[0]))
    strict = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pair[0])
    strict.load_cert_chain(*pair)
    strict.verify_mode = ssl.CERT_REQUIRED

    def serve():
        tls = strict.wrap_bio(incoming := ssl.MemoryBIO(), outgoing := ssl.MemoryBIO(), server_side=True)
        with server.accept()[0] as link:
            while incoming.write(link.recv(1 << 16)):
                time.sleep(0.2)  # the network's delay
                try:
                    return tls.read()
                except ssl.SSLError:
                    link.sendall(outgoing.read())

    def sent(*certificate):
        (stopping := Event()).set()
        url, encoder = f"taks://127.0.0.1:{server.getsockname()[1]}", SimpleNamespace(encode=lambda _: [b"a"])
        with closing(Tak(url, stopping, tls_context(*certificate), encoder)) as target:
            received = pool.submit(serve)
            counted = target.send([{}])
            return counted, received.result(30)

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        assert (sent(None, None), sent(*pair)) == ((False, None), (True, b"a"))


def test_clients_trust_a_private_authority_through_ssl_cert_file(pair, tmp_path, monkeypatch):
    (cert, key), port = pair, free_port()
    url = f"https://127.0.0.1:{port}"
    settings = environment(port=port, workers=0, data_dir=tmp_path / "data", tls_cert=cert, tls_key=key)
    with RunningProcess(tmp_path, [*COMMAND, "serve"], settings) as service:
        service.wait_until(lambda: url in service.output())
        with Center(url) as wary, pytest.raises(UnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
            wary.get_site()

        monkeypatch.setenv("SSL_CERT_FILE", str(cert))
        with Center(url, "secure") as trusting:
            trusting.put_site(Traffic().site, replacing=None)
        assert fusion_center_here("site", "list", url=url).stdout.split() == ["secure"]
        assert "answered 422" in fusion_center_here("watch", "--after", "never", url=url).stderr
