"""The environment's proxies and certificates."""

import gc
import os

import pytest

import dlm
from dlm.base.connection import route_to
from sensor_client.center import Center
from sensor_client.errors import CenterError, UnavailableError
from tests.support.center import fusion_center_here
from tests.support.socks import socks_proxy


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("SSL_CERT_"):
            monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("variables", "url", "proxy"),
    [
        ({"HTTP_PROXY": "gate.invalid:3128"}, "http://center.invalid", "http://gate.invalid:3128"),
        ({"HTTP_PROXY": "gate.invalid:3128"}, "https://center.invalid", None),
        ({"all_proxy": "socks://gate.invalid/"}, "https://center.invalid", "socks5h://gate.invalid:1080"),
        (
            {"ALL_PROXY": "socks4://a.invalid", "HTTPS_PROXY": "b.invalid"},
            "https://c.invalid",
            "http://b.invalid",
        ),
        ({"ALL_PROXY": "socks4://gate.invalid"}, "http://127.0.0.2:8000", None),
        ({"ALL_PROXY": "gate.invalid"}, "http://[::1]:8000", None),
        ({"ALL_PROXY": "gate.invalid", "NO_PROXY": "a, .lab.invalid"}, "http://c.lab.invalid:8000", None),
        ({"ALL_PROXY": "gate.invalid", "NO_PROXY": "c.invalid:8000"}, "http://c.invalid:8000", None),
    ],
)
def test_the_proxy_is_chosen_by_scheme_and_host(monkeypatch, variables, url, proxy):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert route_to(url).proxy == proxy


@pytest.mark.parametrize("value", ["socks4://me:secret@gate.invalid", "http://gate.invalid:port", "http://"])
def test_a_proxy_that_cannot_be_used_is_named_without_its_password(monkeypatch, value):
    monkeypatch.setenv("ALL_PROXY", value)
    with pytest.raises(dlm.OptionError, match=r"^ALL_PROXY: expected") as caught:
        route_to("http://center.invalid")
    assert "secret" not in str(caught.value)


def test_a_center_is_reached_through_socks(center, monkeypatch):
    with socks_proxy(center.port) as (address, names):
        monkeypatch.setenv("ALL_PROXY", f"socks5://{address}")
        with (
            Center("http://center.invalid") as client,
            pytest.raises(CenterError, match="is not this center"),
        ):
            client.get_site()
        for command in (["site", "list"], ["watch"]):
            assert "is not this center" in fusion_center_here(*command, url="http://center.invalid").stderr
    assert set(names) == {"center.invalid"}


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # httpcore leaves that socket to the collector
def test_a_proxy_that_does_not_speak_socks_is_an_outage(center, monkeypatch):
    with socks_proxy(center.port, greeting=b"HTTP/1.1 400 Bad Request\r\n\r\n") as (address, _):
        monkeypatch.setenv("ALL_PROXY", f"socks5://{address}")
        with Center("http://center.invalid") as client, pytest.raises(UnavailableError, match="the proxy"):
            client.get_site()
        for command in (["site", "list"], ["watch"]):
            assert "cannot reach" in fusion_center_here(*command, url="http://center.invalid").stderr
    gc.collect()


def test_a_missing_or_empty_certificate_file_is_named(tmp_path, monkeypatch):
    assert route_to("https://center.invalid").tls.cert_store_stats()["x509_ca"] > 50
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    with pytest.raises(dlm.OptionError, match=r"SSL_CERT_FILE.*No such file"):
        route_to("https://center.invalid")
    (tmp_path / "ca.pem").write_text("not a certificate")
    with pytest.raises(dlm.OptionError, match="no PEM certificate"):
        route_to("https://center.invalid")
