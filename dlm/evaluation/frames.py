"""SRS at its place in a 5G frame, cut from continuous recordings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from dlm.evaluation.case import Case
from dlm.evaluation.experiment import Experiment, SweepPoint
from dlm.evaluation.outcome import TrialOutcome, score
from dlm.evaluation.trials import Trials, answer, generator
from dlm.model.site import Site
from dlm.recordings.shared import shared_windows
from dlm.simulation import Scene
from dlm.simulation.streams import as_recordings, streams
from dlm.waveforms.srs import SrsWaveform, symbol_time_s

_FRAME_START = Fraction(1_767_268_800)
_SCENE = Scene(sample_rate_hz=15.36e6, window_samples=512, positions=(), snr_db=35)


@dataclass(frozen=True)
class FrameTrials(Trials):
    """One symbol of 8.6 MHz SRS, with its cyclic prefix, in a frame that is otherwise silent."""

    sent_s: float  # the end of the prefix, after the frame's start
    epoch_offset_s: float

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        site, sent = (self._site(periodic) for periodic in (True, False))
        localizer, outcomes = self.localizer(site), []
        lead = Fraction(1, 10**4)
        count = round((2 * lead + self.sent_s) * site.sample_rate_hz)
        for trial in trials:
            rng = generator(seed, trial)
            seen = _SCENE.observe(site, rng)
            rows = streams(sent, [(lead + self.sent_s, seen)], count, _SCENE.noise_variance, rng)
            ((_, captures),) = shared_windows(site, as_recordings(site, rows, _FRAME_START - lead))
            case = replace(Case.simulated(site, seen), noise_variance=None)
            for method in methods:
                outcomes += score(case, answer(localizer, method, captures), trial)
        return outcomes

    def _site(self, periodic: bool) -> Site:
        source = {"id": "ue1", "waveform": SrsWaveform(resource_blocks=24, periodic=periodic)}
        changes = {"sources": [source], "window_period_s": 0.01, "epoch_offset_s": self.epoch_offset_s}
        return Site.model_validate(dict(_SCENE.site(generator(0, 0))) | changes)


_LAST_SYMBOL_S = symbol_time_s(slot=1, symbol=13)

FRAME = Experiment(
    "frame",
    "SRS in symbol 13 of slot 1, beside SRS at the frame's start",
    [
        SweepPoint("at the epoch", FrameTrials(0.0, 0.0)),
        SweepPoint("offset given", FrameTrials(_LAST_SYMBOL_S, _LAST_SYMBOL_S)),
        SweepPoint("offset left out", FrameTrials(_LAST_SYMBOL_S, 0.0)),
    ],
    methods=["refined"],
)
