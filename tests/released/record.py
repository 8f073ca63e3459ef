"""Have a release write the files that these tests hold later ones to. Run it once, from that release's tree:

    cd RELEASE && PYTHONPATH=.:CLONE python -m tests.released.record CLONE/tests/released/0.1.0

Never write a release's files again with later code: they stand for what its users have.
"""

import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import dlm
from dlm.simulation import PAPER_SENSORS, Scene
from sensor_client.spool import Spool, spool_path
from tests.released import surface
from tests.support.center import RunningCenter, environment
from tests.support.sites import DEGREES, METRES, geographic_site, local_site, sensors_at, sources_of

ADMIN = "the-tests-own-administrator"
SPOOL_URL = "http://127.0.0.1:8000"
ASKED = (
    *("/sites", "/sites/default", "/sites/field", "/sites/default/status", "/tokens"),
    *("/locations", "/locations/2", "/locations?format=csv", "/tracks/ue1"),
    *(f"/locations?site=field&format={name}" for name in ("json", "geojson", "3gpp")),
)


def run(module, *arguments, **settings):
    subprocess.run(
        [sys.executable, "-m", module, *map(str, arguments)], env=environment(**settings), check=True
    )


def write_json(path, sections):
    """One line for each entry of each section."""
    lines = {
        name: ",\n".join(
            f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(entries.items())
        )
        for name, entries in sections.items()
    }
    path.write_text("{\n" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in lines.items()) + "\n}\n")


def pack(target, files, root=Path()):
    with tarfile.open(target, "w:xz") as archive:
        for path in files:
            entry = tarfile.TarInfo(str(path.relative_to(root)))
            entry.size = path.stat().st_size
            with path.open("rb") as file:
                archive.addfile(entry, file)


def write_surface(out, center):
    kinds = [line.split()[2] for line in center.http.get("/metrics").text.splitlines() if "# TYPE" in line]
    sections = {
        "commands": surface.commands(),
        "routes": surface.routes(center.http.get("/openapi.json").json()),
        "lists": {"metrics": [name for name in kinds if name.startswith("fusion")]},
    }
    write_json(out / "surface.json", sections)


def write_sites(out):
    """Between them they use every key and every kind of waveform."""
    sensors = sensors_at(METRES)
    sensors[1] |= {"z": 12.5, "clock_offset_s": 2e-8}
    pulse = {"kind": "samples", "real": [0, 1, 0.5, -1], "imag": [0.25, 0, -1, 0], "start_s": -5e-8}
    emitted = sources_of(
        {"kind": "gaussian", "seed": 7, "bandwidth_hz": 8e6, "length": 100},
        {"kind": "zadoff-chu", "length": 50, "root": 3, "cyclic_shift": 2, "chip_rate_hz": 10e6},
        {"kind": "chirp", "bandwidth_hz": 10e6, "duration_s": 2e-6, "direction": "down", "periodic": False},
        pulse,
    )
    emitted[0]["position"] = {"x": -20, "y": -10, "z": 3}
    parameters = {
        "los_margin": 0.3,
        "noise_quantile": 0.98,
        "spurious_threshold": 0.05,
        "refinement_steps": 4,
    }
    parameters |= {"lasso_threshold": 0.9, "mdl_penalty": 2, "model_error": 1e-4, "range_error_m": 0.5}
    tracking = {key: 2 * value for key, value in dlm.tracking.TrackSettings() if value}
    sites = {
        "plain": local_site(),
        "surveyed": geographic_site(),
        "srs": dlm.Site.load("examples/srs-site.toml"),
        "every-key": local_site(
            description="Café “north”",
            timing="tdoa",
            propagation_speed_m_s=2.997e8,
            source_height_m=1.5,
            window_timeout_s=5,
            window_period_s=0.1,
            origin={"lat": DEGREES[4][0], "lon": DEGREES[4][1], "height_m": 520},
            sensors=sensors,
            sources=emitted,
            parameters=parameters | {"max_clock_error_s": 3e-7},
            tracking=tracking,
        ),
    }
    (out / "sites").mkdir()
    for name, site in sites.items():
        (out / "sites" / f"{name}.toml").write_text(site.to_toml(), encoding="utf-8")
        (out / "sites" / f"{name}.json").write_text(site.model_dump_json() + "\n", encoding="utf-8")
    waves = {name: [each.delayed(1e-7, 64)[0] for each in site.waveforms()] for name, site in sites.items()}
    np.savez_compressed(out / "sites/waveforms.npz", **waves)


def write_center(out, work):
    """Solved windows with tracks and truth, a token, a queued window, a half-collected one, and a spool."""
    recorded, scene, rng = out / "recordings", Scene(channel="none", blocked=0), np.random.default_rng(5)
    with RunningCenter(work, admin_token=ADMIN) as center:
        client = {"url": center.url, "token": ADMIN, "spool": work / "spool"}
        run("sensor_client", "simulate", "--windows", 3, "--seed", 1, "--snr-db", 40, **client)
        run("service", "site", "put", recorded / "site.toml", "--site", "field", **client)
        for path in sorted(recorded.glob("*.sigmf-meta")):
            run("sensor_client", "send", path, "--sensor", path.stem, "--site", "field", **client)
        for line in (recorded / "truth.csv").read_text().splitlines()[1:]:
            center.http.get(f"/locations/{line.split(',')[0]}?site=field&wait=30").raise_for_status()
        reader = center.http.post("/tokens", json={"role": "reader"}).raise_for_status().json()["token"]
        site = local_site(window_timeout_s=3600)
        center.http.put("/sites/waiting", content=site.model_dump_json()).raise_for_status()
        answers = {path: center.http.get(path).raise_for_status() for path in ASKED}
        write_surface(out, center)

    def captures():
        seen, localizer = scene.observe(site, rng), dlm.Localizer(site)
        return list(map(localizer.clean, site.sensor_ids, seen.samples, seen.noise_variance))

    spooled = [("half", captures()), ("spooled", captures())]
    with RunningCenter(work, workers=0, admin_token=ADMIN) as center:
        for window, each in (("queued", captures()), ("half", spooled[0][1][1:])):
            for capture in each:
                body = capture.model_dump_json(exclude_defaults=True)
                center.http.post(f"/windows/{window}/samples?site=waiting", content=body).raise_for_status()
    pack(out / "store.tar.xz", sorted((work / "data/appendonlydir").iterdir()), work / "data")
    spool = Spool(spool_path(out / "spool", SPOOL_URL, "waiting", "s1"))
    for window, each in spooled:
        spool.add(window, each[0].model_dump_json(exclude_defaults=True).encode())
    spool.close()
    bodies = {path: each.text if "csv" in path else each.json() for path, each in answers.items()}
    etags = {path: each.headers["ETag"] for path, each in answers.items() if "ETag" in each.headers}
    given = {"admin": ADMIN, "reader": reader, "spool_url": SPOOL_URL}
    write_json(out / "store.json", {"answers": bodies, "etags": etags, "given": given})


def write_evaluation(out):
    folder, rng = out / "evaluation", np.random.default_rng(0)
    places, sensors = np.array([(20.0, 30, 0), (-25, 5, 0)]), np.column_stack([PAPER_SENSORS, np.zeros(5)])
    delays_s = np.linalg.norm(places[:, None] - sensors, axis=-1)[..., None] / 299_792_458
    folder.mkdir()
    paths = {"delays": delays_s, "gains": np.full(delays_s.shape, 2e-4j), "carrier_hz": 3e9}
    np.savez_compressed(folder / "traced.npz", format_version=1, sensors=sensors, emitters=places, **paths)
    x = 1j * np.exp(-((np.arange(48) - 8 - 40e6 * delays_s) ** 2) / 4) + 0.01 * rng.normal(
        size=(2, 5, 96)
    ).view(complex)
    pulse = {"waveform": np.exp(-(np.arange(-6, 7) ** 2) / 4), "waveform_t0": -6 / 40e6, "fs": 40e6}
    links = {"x": x.astype(np.complex64), "t0": np.full((2, 5), -8 / 40e6), "sensor_pos": [sensors] * 2}
    np.savez_compressed(folder / "measured.npz", format_version=1, truth=places, **links, **pulse)
    files = "--paths", folder / "traced.npz", "--captures", folder / "measured.npz"
    run("dlm", "evaluate", *files, "--trials", 2, "--method", "refined", "--jobs", 1, "--out", folder)
    for plot in folder.glob("*.png"):
        plot.unlink()


def main(out):
    out.mkdir()
    write_sites(out)
    scene = "--windows", 2, "--rate", 100_000, "--seed", 2, "--channel", "none", "--blocked", 0
    run("sensor_client", "simulate", "--record", out / "recordings", *scene)
    write_evaluation(out)
    work = Path(tempfile.mkdtemp())
    write_center(out, work)
    shutil.rmtree(work)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
