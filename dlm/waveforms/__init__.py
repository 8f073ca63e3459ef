"""What sources emit: the kinds a site can name, and their values at any instant."""

from dlm.waveforms.base import NamedWaveform
from dlm.waveforms.kinds import SamplesWaveform, Waveform
from dlm.waveforms.sampled import SampledWaveform
from dlm.waveforms.sequences import ChirpWaveform, GaussianWaveform, ZadoffChuWaveform
from dlm.waveforms.srs import SrsWaveform, low_papr_sequence
from dlm.waveforms.unknown import UnknownWaveform

__all__ = [
    "ChirpWaveform",
    "GaussianWaveform",
    "NamedWaveform",
    "SampledWaveform",
    "SamplesWaveform",
    "SrsWaveform",
    "UnknownWaveform",
    "Waveform",
    "ZadoffChuWaveform",
    "low_papr_sequence",
]
