"""Have commit b73817e write the store (format 2) and the spool (format 1) in store-2/. Run it from that tree:

    cd RELEASE && PYTHONPATH=. python CLONE/tests/released/record_store.py CLONE/tests/released/store-2

Never write them again with later code: they stand for what its users have.
"""

import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import dlm
from sensor_client.center import Center
from sensor_client.known_site import KnownSite
from sensor_client.spool import Spool, spool_path
from tests.support.center import RunningCenter, eventually
from tests.support.sites import calibrated
from tests.support.traffic import BurstTraffic, Traffic

ADMIN = "the-tests-own-administrator"
SPOOL_URL = "http://127.0.0.1:8000"
FIRST = 17_723_664_000  # 2026-03-01T12:00:00Z in tenths of a second
ASKED = (
    *("/sites", "/sites/timed", "/sites/bursts", "/sites/calibrated", "/sites/timed/status", "/tokens"),
    *("/locations?site=timed", "/locations?site=bursts", "/tracks/ue1?site=timed"),
)


def solved(center):
    """A window that has lost its captures, a walk, a failure, bursts, a calibrated site and tokens."""
    timed = Traffic(center.http, "timed", window_period_s=0.1, window_timeout_s=0.2).register()
    for step in range(1, 4):
        timed.send(FIRST + step, timed.captures([(20 + step / 10, 30)]))
    failing = timed.captures()
    timed.send(FIRST + 4, failing[:2])
    assert timed.result(FIRST + 4)["status"] == "failed"

    bursts = BurstTraffic(center.http, "bursts", window_timeout_s=3600).register()
    *early, last = bursts.by_sensor(range(2))
    for items in (*early, last[:1]):
        bursts.batch(items).raise_for_status()
    eventually(lambda: bursts.get("/locations").json())
    center.http.put("/sites/calibrated", content=calibrated(Traffic().site).model_dump_json())
    reader = center.http.post("/tokens", json={"role": "reader", "sites": ["timed"]}).json()["token"]
    return {"reader": reader, "late": failing[2:], "late_burst": last[1]}


def unsolved(center, out):
    """Queued windows in both lanes, of a version that is then replaced, and a sensor's spool."""
    waiting = Traffic(center.http, "waiting", window_timeout_s=3600).register()
    waiting.send("live")
    waiting.send_many(range(1, 10))
    waiting.site = waiting.site.model_copy(update={"description": "replaced"})
    first, *rest = waiting.register().captures()
    waiting.send("half", rest)
    path = spool_path(out / "spool", SPOOL_URL, "waiting", "s1")
    spool = Spool(path)
    spool.add("half", dlm.Capture(**first).model_dump_json(exclude_defaults=True).encode())
    spool.close()
    with Center(center.url, "waiting", ADMIN) as client, KnownSite(client, "s1", out / "spool") as known:
        known.path.rename(path.with_suffix(".site.json"))


def main(out):
    out.mkdir()
    work = Path(tempfile.mkdtemp())
    with RunningCenter(work, admin_token=ADMIN, capture_retention_s=1) as center:
        timed = Traffic(center.http, "timed", window_period_s=0.1, window_timeout_s=0.2).register()
        timed.send(FIRST)
        timed.result(FIRST)
        eventually(lambda: timed.get(f"/locations/{FIRST}/explanation").status_code == 410)
    with RunningCenter(work, admin_token=ADMIN) as center:
        given = solved(center) | {"admin": ADMIN, "spool_url": SPOOL_URL}
    with RunningCenter(work, workers=0, admin_token=ADMIN) as center:
        unsolved(center, out)
        answers = {path: center.http.get(path).raise_for_status() for path in ASKED}
    with tarfile.open(out / "store.tar.xz", "w:xz") as archive:
        archive.add(work / "data/appendonlydir", "appendonlydir")
    etags = {path: each.headers["ETag"] for path, each in answers.items() if "ETag" in each.headers}
    bodies = {path: each.json() for path, each in answers.items()}
    (out / "store.json").write_text(json.dumps({"answers": bodies, "etags": etags, "given": given}) + "\n")
    shutil.rmtree(work)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
