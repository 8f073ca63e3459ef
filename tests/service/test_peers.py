"""With no token, only the host and the project's own containers get in."""

import asyncio
from pathlib import Path

import httpx
import pytest
import yaml

from dlm import OptionError
from service import peers
from service.app import create_app
from service.settings import Settings

ROUTES = """Iface Destination Gateway Flags RefCnt Use Metric Mask MTU Window IRTT
eth0 00000000 010012AC 0003 0 0 0 00000000 0 0 0
eth0 000012AC 00000000 0001 0 0 0 0000FFFF 0 0 0
eth1 000013AC 00000000 0001 0 0 0 0000FFFF 0 0 0
"""


def test_the_compose_file_admits_its_own_networks_and_not_the_local_one(tmp_path, monkeypatch):
    compose = yaml.safe_load(Path(__file__).parents[2].joinpath("docker-compose.yml").read_text())
    default = compose["services"]["service"]["environment"]["FUSION_ALLOWED_PEERS"].split(":-")[1].rstrip("}")
    (tmp_path / "route").write_text(ROUTES)
    monkeypatch.setattr(peers, "ROUTES", tmp_path / "route")
    settings = Settings.load(allowed_peers=default, allow_unauthenticated=True, data_dir=tmp_path)
    app = create_app(settings, f"unix://{tmp_path}/none")

    async def status(peer):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app, client=(peer, 1))) as client:
            return (await client.get("http://127.0.0.1/healthz")).status_code

    assert {asyncio.run(status(peer)) for peer in ("172.18.0.1", "::ffff:172.19.0.4", "127.0.0.1")} == {200}
    assert {asyncio.run(status(peer)) for peer in ("192.168.1.7", "172.17.0.2", "fe80::1")} == {403}


def test_a_bad_entry_is_named():
    with pytest.raises(OptionError, match="allowed_peers: 'lan' is not an address"):
        Settings.load(allowed_peers="lan")
