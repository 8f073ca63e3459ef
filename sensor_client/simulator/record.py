"""Write a simulation as the files that a real deployment would have."""

import csv
import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from dlm import OptionError, Site
from dlm.base.arrays import Floats
from dlm.formats.clock import exact
from dlm.model.geography import Origin
from dlm.model.schedule import NANOSECONDS
from dlm.recordings import SigmfWriter, parse_time
from dlm.simulation import Observation
from dlm.simulation.antennas import BySensor
from dlm.simulation.streams import heard_again, streams
from sensor_client.simulator.windows import RunPlan

ORIGIN = Origin(lat=48.1318, lon=11.5497)  # a large open field in Munich
FIRST_EPOCH = parse_time("2026-01-01T12:00:00Z")
PERIOD_S = 0.001
LONGEST_LEAD_NS = 900  # each recording starts this long before the first epoch, at most
_LONGEST_CONTINUOUS_PERIOD = 100_000  # samples; beyond it, each window is a capture of its own
_LONGEST_BURST_PERIOD = 2_000_000  # samples

_Truth = tuple[int, str, float, float]  # window, source, latitude and longitude


def record(plan: RunPlan, folder: Path) -> Site:
    """Write site.toml, sensors.csv, truth.csv and a SigMF pair for each sensor into `folder`."""
    if plan.windows is None:
        raise OptionError("--record needs a number of --windows, not --forever")
    scene = plan.scene
    window_s = scene.window_samples / scene.sample_rate_hz
    period_s = (
        float(f"{1 / plan.rate_hz:.6g}") if plan.rate_hz else math.ceil(2 * window_s / PERIOD_S) * PERIOD_S
    )
    if period_s < 2 * window_s:
        raise OptionError(f"--rate: with --record, at most {0.5 / window_s:g} windows a second")
    plan = replace(plan, rate_hz=1 / period_s)
    if plan.at_any_time and period_s * scene.sample_rate_hz > _LONGEST_BURST_PERIOD:
        least = scene.sample_rate_hz / _LONGEST_BURST_PERIOD
        raise OptionError(f"--rate: with --trigger burst every sample is recorded, so give {least:g} or more")
    simulated = _geographic(plan, period_s)
    site = _centred(simulated)
    names = ["site.toml", "sensors.csv", "truth.csv"]
    names += [f"{sensor}.sigmf-{part}" for sensor in site.sensor_ids for part in ("meta", "data")]
    if taken := [name for name in names if (folder / name).exists()]:
        raise OptionError(f"--record: {folder / taken[0]} exists; name a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "site.toml").write_text(site.to_toml(), encoding="utf-8")
    survey = [(sensor.id, sensor.lat, sensor.lon, sensor.z) for sensor in site.sensors]
    _write_table(folder / "sensors.csv", ("id", "lat", "lon", "height_m"), survey)
    write = _write_streams if plan.at_any_time else _write_recordings
    truth = write(plan, simulated, exact(period_s), folder)
    assert site.origin is not None
    rows = [
        (window, source, round(lat, 9), round(lon, 9), *(round(m, 4) for m in site.origin.to_local(lat, lon)))
        for window, source, lat, lon in truth
    ]
    _write_table(folder / "truth.csv", ("window", "source", "lat", "lon", "x", "y"), rows)
    return site


def _geographic(plan: RunPlan, period_s: float) -> Site:
    """The plan's site, placed on the earth, with waveforms that a site file can name."""
    local = plan.site()
    sensors = [each.model_dump(exclude={"x", "y"}) | _on_earth(each.x, each.y) for each in local.sensors]
    waveform: dict[str, object] = {"kind": "gaussian", "bandwidth_hz": plan.scene.bandwidth_hz}
    if plan.at_any_time:  # the window holds the burst at any delay
        waveform["length"] = local.window_samples - math.ceil(local.max_delay_s * local.sample_rate_hz)
    sources = [
        {
            "id": source.id,
            "waveform": local.unknown_waveforms.get(source.id) or waveform | {"seed": seed},
            "position": source.position and _on_earth(source.position.x, source.position.y),
        }
        for seed, source in enumerate(local.sources, 1)
    ]
    changes = {"origin": ORIGIN, "window_period_s": period_s, "sensors": sensors, "sources": sources}
    timing = {"epoch_offset_s": plan.epoch_offset_s, "trigger": "burst" if plan.at_any_time else "period"}
    return Site.model_validate(dict(local) | changes | timing)


def _on_earth(x: float, y: float) -> dict[str, float]:
    lat, lon = ORIGIN.to_geographic(x, y)
    return {"lat": round(lat, 9), "lon": round(lon, 9)}


def _centred(site: Site) -> Site:
    """`site` about the origin that `dlm site init` gives its sensors, so that x and y mean the same in both."""
    sensors = [sensor.model_dump(exclude={"x", "y"}) for sensor in site.sensors]
    origin = Origin.amid([(each["lat"], each["lon"]) for each in sensors], min(each["z"] for each in sensors))
    shifts = dict(zip("xy", origin.to_local(ORIGIN.lat, ORIGIN.lon), strict=True))
    area = {key: round(m + shifts[key[0]], 3) if key[0] in shifts else m for key, m in site.area}
    sources = [source.model_dump(exclude={"position": {"x", "y"}}) for source in site.sources]
    changes = {"origin": origin, "sensors": sensors, "sources": sources, "area": area}
    return Site.model_validate(dict(site) | changes)


def _write_table(path: Path, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([heading, *rows])


def _write_recordings(plan: RunPlan, site: Site, period: Fraction, folder: Path) -> list[_Truth]:
    """Each sensor's sample n is at its own start plus n / rate. Returns the rows of the truth."""
    rng = np.random.default_rng(None if plan.seed is None else [plan.seed, 2])
    rate, first = exact(site.sample_rate_hz), math.ceil(FIRST_EPOCH / period)
    leads = [Fraction(int(ns), 10**9) for ns in rng.integers(0, LONGEST_LEAD_NS, len(site.sensors))]
    continuous = period * rate <= _LONGEST_CONTINUOUS_PERIOD and (period * rate).denominator == 1
    lead_samples = math.ceil(LONGEST_LEAD_NS * rate / 10**9)
    truth: list[_Truth] = []
    with ExitStack() as stack:
        writers = _writers(site, folder, stack)
        for window, seen in enumerate(plan.observations(site), first):
            starts_s = -np.array(leads, float) - plan.drifted_s(window - first)
            epoch = window * period + exact(site.epoch_offset_s)
            bursts = _bursts(site, seen, starts_s, lead_samples, rng)
            for writer, lead, burst, variance in zip(
                writers, leads, bursts, seen.noise_variance, strict=True
            ):
                writer.write(burst, epoch - lead if window == first or not continuous else None)
                if continuous:
                    *antennas, count = burst.shape
                    noise = rng.standard_normal((*antennas, 2 * (int(period * rate) - count))).view(complex)
                    writer.write(noise * np.sqrt(variance / 2))
            for source, (x, y) in zip(site.source_ids, seen.positions.tolist(), strict=True):
                truth.append((window, source, *ORIGIN.to_geographic(x, y)))
    return truth


def _write_streams(plan: RunPlan, site: Site, period: Fraction, folder: Path) -> list[_Truth]:
    """Unbroken recordings with a burst somewhere in each period. The truth is numbered by emission time, in ns."""
    rng = np.random.default_rng(None if plan.seed is None else [plan.seed, 2])
    rate = exact(site.sample_rate_hz)
    count, truth = round(period * rate), list[_Truth]()
    with ExitStack() as stack:
        writers = _writers(site, folder, stack)
        for index, seen in enumerate(plan.observations(site)):
            begins = index * count / rate
            sent_s = rng.uniform(0, count - site.window_samples) / site.sample_rate_hz
            drifted = replace(seen, delays_s=seen.delays_s + plan.drifted_s(index + sent_s / period)[:, None])
            rows = streams(site, [(sent_s, drifted)], count, plan.scene.noise_variance, rng, seen.receivers)
            for writer, row in zip(writers, rows, strict=True):
                writer.write(row, None if index else FIRST_EPOCH)
            for source, (x, y), late_s in zip(
                site.source_ids, seen.positions.tolist(), seen.emission_s, strict=True
            ):
                time = FIRST_EPOCH + begins + Fraction(sent_s + late_s)
                truth.append((round(time * NANOSECONDS), source, *ORIGIN.to_geographic(x, y)))
    return truth


def _writers(site: Site, folder: Path, stack: ExitStack) -> list[SigmfWriter]:
    return [
        stack.enter_context(
            SigmfWriter(
                folder / each.id, site.sample_rate_hz, "Simulated", ORIGIN.to_geographic(each.x, each.y)
            )
        )
        for each in site.sensors
    ]


def _bursts(
    site: Site, seen: Observation, starts_s: Floats, extra_samples: int, rng: np.random.Generator
) -> BySensor:
    """The observation's paths, received from `starts_s` until the window has ended at every sensor."""
    sources = [
        source
        if source.id in site.unknown_waveforms or not source.waveform
        else source.model_copy(
            update={"waveform": source.waveform.model_copy(update={"length": site.window_samples})}
        )
        for source in site.sources
    ]
    longer = site.model_copy(
        update={"window_samples": site.window_samples + extra_samples, "sources": sources}
    )
    return heard_again(longer, seen, starts_s, rng)
