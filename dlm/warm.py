"""Compile the kernels, or load them from the cache, before the first window needs them."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from dlm.methods import CORRELATORS, DEFAULT_METHOD, METHODS
from dlm.model.report import Report
from dlm.model.site import Site
from dlm.waveforms import SamplesWaveform

_CORNERS = ((0, 0), (100, 0), (0, 100))


def warm_up(
    methods: Sequence[str] = METHODS,
    *,
    explain: bool = True,
    arrays: bool = True,
    samples: bool | Literal["cached"] = True,
    learned: bool = True,
) -> None:
    """Make Stage 1 and `methods` ready to run at full speed, and if asked, `Localizer.explain`, antenna arrays with
    channel responses, and learning with the law that it gives.

    Without `samples` it is only what reports of times, ranges and bearings need. With "cached", the rest is loaded
    as far as it has been compiled. The first call on a machine compiles on several cores, with a progress bar if
    there is a terminal. What is left out is compiled when it is first used.
    """
    import numba  # it takes a second to import

    from dlm.kernels.parallel import ran_from_cache, run_compiled

    if numba.config.DISABLE_JIT:
        return
    work = partial(rehearse, tuple(methods), explain, arrays, learned)
    run_compiled(partial(work, samples=samples is True))
    if samples == "cached":
        ran_from_cache(partial(work, samples=True))


def rehearse(methods: Sequence[str], explain: bool, arrays: bool, learned: bool, *, samples: bool) -> None:
    """Solve windows that reach every kernel. They are small, since they also run in the interpreter."""
    if samples:
        _rehearse_samples(methods, explain, arrays)
    if DEFAULT_METHOD in methods and (learned or not samples):  # samples reach every other kernel of reports
        _rehearse_reports(explain, learned)
        if learned:
            _rehearse_learning()


def _rehearse_learning() -> None:
    """A sweep over no windows. Learning from real ones would take the interpreter minutes."""
    from dlm.kernels.learning import KEEP, Components, Draws, Measurements, sweep
    from dlm.kernels.ranges import SensorLayout

    row, table, indices, pairs = (
        np.zeros(0),
        np.zeros((0, 1)),
        np.zeros(0, np.int64),
        np.zeros((0, 2), np.int64),
    )
    data = Measurements(indices, indices, SensorLayout(table, 0.0), np.zeros((0, 1, 3)), pairs, table, table)
    law = Components(table, table, table, 0, table)
    sweep(data, law, row, KEEP, row, indices, Draws(table, pairs, table, table, row))


def _rehearse_reports(explain: bool, learned: bool) -> None:
    from dlm.localizer import Localizer

    around = {
        "unheard": 0.1,
        "aligned": 0,
        "path_loss_exponent": 0,
        "direct_power_db": (0, 5),
        "echo_power_db": (0, 5),
    }
    law = {"direct_m": [(1, 1, 20)], "blocked": 0.1, "steadiness": 1, "surroundings": around}
    site = Site.model_validate(
        {
            "area": {"x_min": 0, "x_max": 100, "y_min": 0, "y_max": 100},
            "sensors": [{"id": f"s{x}-{y}", "x": x, "y": y} for x, y in _CORNERS],
            "learned": {"state": "", "windows": 0, "law": law} if learned else None,
        }
    )
    localizer = Localizer(site)
    reports = [Report(sensor=sensor, source="source", range_m=70) for sensor in site.sensor_ids]
    localizer.fuse(reports)
    if explain:
        localizer.explain(reports)


def _rehearse_samples(methods: Sequence[str], explain: bool, arrays: bool) -> None:
    from dlm.frontend.responses.front_end import ResponsesFrontEnd
    from dlm.localizer import Localizer

    rng = np.random.default_rng(0)
    waveform = SamplesWaveform.from_array(
        np.fft.ifft(np.exp(2j * np.pi * rng.random(32)), norm="ortho"), periodic=True
    )
    sensors: list[dict[str, object]] = [{"id": f"s{x}-{y}", "x": x, "y": y} for x, y in _CORNERS]
    if arrays:
        sensors[-1]["antennas"] = [(0.01, -0.01, 0), (-0.01, 0.01, 0)]
    site = Site.model_validate(
        {
            "sample_rate_hz": 20e6,
            "carrier_hz": 3e9,
            "window_samples": 32,
            "max_delay_s": 6e-7,
            "area": {"x_min": 0, "x_max": 100, "y_min": 0, "y_max": 100, "resolution_m": 3},
            "sensors": sensors,
            "sources": [{"id": "source", "waveform": waveform}],
        }
    )
    # From the centre every sensor hears the same, so Stage 1 runs once for each kind.
    samples = site.waveforms()[0].delayed(site.direct_delays_s([50, 50])[0], site.window_samples)[0]
    samples += rng.normal(0, math.sqrt(0.1 / 2), 2 * len(samples)).view(complex)
    localizer = Localizer(site)
    capture = localizer.clean(site.sensor_ids[0], samples, 0.1)
    captures = [capture.model_copy(update={"sensor": sensor}) for sensor in site.sensor_ids]
    if arrays:
        captures[-1] = localizer.clean(site.sensor_ids[-1], [samples, samples], 0.1)
        tones = np.fft.fftshift(np.fft.fft(samples) / site.waveforms()[0].spectrum)
        response = Report(sensor=capture.sensor, source="source", frequency_response=tones, spacing_hz=625e3)
        ResponsesFrontEnd(site).cleaned([response])
    for method in (each for each in methods if each not in CORRELATORS):  # those use no kernel
        localizer.fuse(captures, method=method)
    if explain:
        localizer.explain(captures)
