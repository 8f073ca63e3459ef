"""The named experiments, and those that a user's files make."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

from dlm.base.schema import unknown_name
from dlm.errors import OptionError
from dlm.evaluation.bursts import BURSTS
from dlm.evaluation.clocks import ClockTrials
from dlm.evaluation.datasets import CaptureSet, PathSet, ReportSet
from dlm.evaluation.drift import DRIFT
from dlm.evaluation.emitters import CARRIER_OFFSET, UNKNOWN_WAVEFORM
from dlm.evaluation.experiment import Experiment, SweepPoint
from dlm.evaluation.factory import FACTORY
from dlm.evaluation.frames import FRAME
from dlm.evaluation.measured import CaptureTrials, PathTrials, ReportTrials
from dlm.evaluation.outcome import TrialOutcome
from dlm.evaluation.receivers import CalibrationTrials, ReceiverTrials
from dlm.evaluation.theorem import TheoremTrials
from dlm.evaluation.trials import RefinementTrials, SceneTrials
from dlm.simulation import RECEIVERS, ReceiverKind, Scene
from dlm.simulation.receivers import FILTERS

_OURS = ("refined",)
_OURS_AND_PAPERS = ("refined", "dlm")


def _scene(**changes: Any) -> SceneTrials:
    return SceneTrials(Scene(**changes))


def _both_channels(**changes: Any) -> list[SweepPoint]:
    return [SweepPoint(channel, _scene(channel=channel, **changes)) for channel in ("harsh", "mild")]


def _clear(*snrs_db: float) -> list[SweepPoint]:
    return [SweepPoint(snr_db, _scene(channel="none", blocked=0, snr_db=snr_db)) for snr_db in snrs_db]


def _receivers(trials: type[ReceiverTrials], kinds: Sequence[ReceiverKind]) -> list[SweepPoint]:
    scene = Scene(positions=(), window_samples=256)
    return [
        SweepPoint(kind, trials(replace(scene, receiver=kind, snr_db=snr_db)), group=f"{snr_db} dB")
        for snr_db in (30, 45, 60)
        for kind in kinds
    ]


def _worst_of_each_trial(outcomes: list[TrialOutcome]) -> list[TrialOutcome]:
    return [max(rows, key=attrgetter("error_m")) for _, rows in groupby(outcomes, attrgetter("trial"))]


def _of_source(source: str, outcomes: list[TrialOutcome]) -> list[TrialOutcome]:
    return [outcome for outcome in outcomes if outcome.source == source]


def _with_three_direct_paths(outcomes: list[TrialOutcome]) -> list[TrialOutcome]:
    return [outcome for outcome in outcomes if (outcome.direct_paths or 0) >= 3]


def _with_few_direct_paths(outcomes: list[TrialOutcome]) -> list[TrialOutcome]:
    return [outcome for outcome in outcomes if outcome.direct_paths in (1, 2)]


_NEAR_AND_FAR = _scene(sources=2, power_db=(0, 30))

PAPERS = (
    Experiment(
        "v-sweep",
        "Correct recovery against v, with four direct paths and no noise",
        [SweepPoint(v, TheoremTrials(v)) for v in (0.8, 1.2, 1.8, 2.8, 3.2, 3.8, 4.2, 4.8)],
        ["share"],
        "v = 1/u²",
        ["dlm"],
        methods_fixed=True,
    ),
    Experiment(
        "snr-clear", "SNR, with no multipath", _clear(15, 20, 30, 40, 50), ["share", "rms"], "SNR (dB)"
    ),
    Experiment(
        "snr",
        "SNR, in multipath",
        [SweepPoint(snr_db, _scene(snr_db=snr_db)) for snr_db in (10, 20, 30, 40, 60)],
        ["share", "rms"],
        "SNR (dB)",
    ),
    Experiment("errors", "The distribution of errors in the paper's scene", _both_channels()),
    Experiment(
        "delay-spread",
        "Delay spread",
        [SweepPoint(spread_ns / 1000, _scene(delay_spread_s=spread_ns / 1e9)) for spread_ns in (0, 200, 600)],
        ["share"],
        "RMS delay spread (µs)",
    ),
    Experiment(
        "refinement",
        "Grid refinement steps of the scs solver, on one trial in 250",
        [SweepPoint(steps or "native", RefinementTrials(steps, Scene())) for steps in (5, 6, 7, None)],
        ["share", "time"],
        "Refinement steps",
        ["dlm"],
        methods_fixed=True,
    ),
    Experiment(
        "direct-paths",
        "The number of sensors with a direct path",
        [SweepPoint(count, _scene(blocked=5 - count)) for count in range(1, 6)],
        ["share"],
        "Direct paths",
    ),
    Experiment(
        "sources",
        "The number of sources",
        [SweepPoint(count, _scene(sources=count)) for count in (1, 2, 4, 6)],
        ["share"],
        "Sources",
    ),
)

FURTHER = (
    Experiment(
        "bound",
        "RMS error beside the Cramér–Rao bound, with no multipath",
        _clear(30, 40, 50),
        ["rms"],
        "SNR (dB)",
        _OURS_AND_PAPERS,
    ),
    Experiment(
        "four-sources",
        "Four sources at once",
        [SweepPoint("each", _scene(sources=4))],
        methods=_OURS_AND_PAPERS,
    ),
    Experiment(
        "near-far",
        "Two sources 30 dB apart, the weaker at 30 dB",
        [
            SweepPoint("both", _NEAR_AND_FAR, _worst_of_each_trial),
            SweepPoint("weaker", _NEAR_AND_FAR, partial(_of_source, "ue1")),
            SweepPoint("stronger", _NEAR_AND_FAR, partial(_of_source, "ue2")),
        ],
        methods=_OURS_AND_PAPERS,
    ),
    Experiment(
        "honesty",
        "Quality, and how often the ellipse of a fix holds the truth",
        _both_channels(),
        ["quality", "coverage"],
        methods=_OURS,
    ),
    Experiment(
        "noise-only",
        "A silent source",
        [
            SweepPoint("noise given", _scene(power_db=-math.inf)),
            SweepPoint("noise estimated", replace(_scene(power_db=-math.inf), noise_given=False)),
        ],
        ["quality"],
        methods=_OURS_AND_PAPERS,
    ),
    Experiment(
        "no-removed-paths",
        "Captures that do not say what Stage 1 removed",
        [SweepPoint("with", _scene()), SweepPoint("without", replace(_scene(), removed_paths=False))],
        methods=_OURS,
    ),
    Experiment(
        "tdoa",
        "Unknown emission time, with the source anywhere within ±50 m",
        _both_channels(timing="tdoa", positions=()),
        methods=_OURS_AND_PAPERS,
    ),
    Experiment(
        "estimated-noise",
        "The noise level estimated from each capture",
        [SweepPoint("given", _scene()), SweepPoint("estimated", replace(_scene(), noise_given=False))],
        methods=_OURS_AND_PAPERS,
    ),
    Experiment(
        "clocks",
        "Clock errors of ±200 ns, and one reference source over 20 windows",
        [
            SweepPoint("perfect", _scene()),
            SweepPoint("uncorrected", ClockTrials(200e-9, reference=False)),
            SweepPoint("corrected", ClockTrials(200e-9, reference=True)),
        ],
        methods=_OURS,
    ),
    Experiment(
        "receivers",
        "Receivers with flaws that the site does not state",
        _receivers(ReceiverTrials, RECEIVERS),
        ["share", "median", "wrong_fix"],
        "Receiver",
        ["refined", "toa-ls"],
    ),
    Experiment(
        "calibration",
        "Receivers with filters, after calibrating on 20 other windows",
        _receivers(CalibrationTrials, ("ideal", *FILTERS)),
        ["share", "median", "wrong_fix"],
        "Receiver",
        _OURS,
    ),
    FRAME,
    FACTORY,
    DRIFT,
    BURSTS,
    CARRIER_OFFSET,
    UNKNOWN_WAVEFORM,
)

EXPERIMENTS = {experiment.name: experiment for experiment in (*PAPERS, *FURTHER)}
GROUPS = {"paper": PAPERS, "all": (*PAPERS, *FURTHER)}


def named(names: Iterable[str]) -> list[Experiment]:
    """The experiments with these names or in these groups, each once."""
    chosen = {}
    for name in names:
        if name not in EXPERIMENTS and name not in GROUPS:
            raise OptionError(unknown_name("experiment", name, [*EXPERIMENTS, *GROUPS]))
        chosen.update({each.name: each for each in GROUPS.get(name) or [EXPERIMENTS[name]]})
    return list(chosen.values())


def _name_of(path: Path) -> str:
    """The file's stem, with nothing that a file name, a spreadsheet or a terminal would act on."""
    return re.sub(r"[^\w.-]+", "_", path.stem).lstrip("_.-")[:64] or "data"


def of(what: str | Scene | PathSet | CaptureSet | ReportSet) -> Experiment:
    if isinstance(what, str):
        if what in GROUPS:
            raise OptionError(f"{what!r} stands for several experiments; name one")
        return named([what])[0]
    if isinstance(what, Scene):
        return Experiment(
            "scene", "A simulated scene", [SweepPoint("all trials", SceneTrials(what))], methods=_OURS
        )
    if isinstance(what, PathSet):
        return _of_paths(what)
    return _of_captures(what) if isinstance(what, CaptureSet) else _of_reports(what)


def _of_paths(data: PathSet) -> Experiment:
    trials, signal = PathTrials(data), data.signal
    points = [
        SweepPoint("all emitters", trials),
        SweepPoint("3+ direct paths", trials, _with_three_direct_paths),
    ]
    name = _name_of(data.path)
    if signal.antennas > 1:
        points.append(SweepPoint("1 or 2 direct paths", trials, _with_few_direct_paths))
        name += f"-{signal.antennas}-antennas"
    if signal.waveform is None:
        return Experiment(name, f"Ray-traced paths in {name}", points)
    kind = signal.waveform["kind"]
    return Experiment(f"{name}-{kind}", f"Ray-traced paths in {name}, with {kind}", points, radii_m=(3, 1))


def _of_captures(data: CaptureSet) -> Experiment:
    name, points = _name_of(data.path), [SweepPoint("all windows", CaptureTrials(data))]
    radii_m = (10, 3) if data.resolution_m > 0.5 else (1, 0.5)
    if data.case(0).site.unknown_waveforms:
        title = f"Measured captures in {name}, with no waveform given"
        return Experiment(f"{name}-unknown", title, points, methods=UNKNOWN_WAVEFORM.methods, radii_m=radii_m)
    return Experiment(name, f"Measured captures in {name}", points, radii_m=radii_m)


def _of_reports(data: ReportSet) -> Experiment:
    name, points = _name_of(data.path), [SweepPoint("all windows", ReportTrials(data))]
    baselines = ["cauchy-ls"] * ("range_m" in data.values) + ["summed-beams"] * (data.gains is not None)
    radii_m = (10, 3) if data.side_m > 30 else (1, 0.5)
    return Experiment(name, f"Measured reports in {name}", points, radii_m=radii_m).comparing(
        [*_OURS, *baselines]
    )
