"""A center behind its own certificate, and the clients that are told to trust it."""

import shutil
import subprocess

import pytest

from sensor_client.center import Center
from sensor_client.errors import UnavailableError
from tests.support.center import COMMAND, RunningProcess, environment, free_port, fusion_center_here
from tests.support.traffic import Traffic

SELF_SIGNED = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=center -addext subjectAltName=IP:127.0.0.1"


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_clients_trust_a_private_authority_through_ssl_cert_file(tmp_path, monkeypatch):
    cert, key, port = tmp_path / "cert.pem", tmp_path / "key.pem", free_port()
    subprocess.run([*SELF_SIGNED.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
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
