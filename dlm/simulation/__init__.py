"""Simulated waveforms, channels and scenes. All randomness comes from the caller's generator."""

from dlm.simulation.antennas import Arrivals
from dlm.simulation.channel import CHANNELS, Channel, turin_paths
from dlm.simulation.layout import PAPER_SENSORS, sensor_layout
from dlm.simulation.motion import Walk, draw_walk
from dlm.simulation.receivers import RECEIVERS, Receiver, ReceiverKind
from dlm.simulation.scene import Observation, Scene
from dlm.simulation.signals import gaussian_waveform, synthesize

__all__ = [
    "CHANNELS",
    "PAPER_SENSORS",
    "RECEIVERS",
    "Arrivals",
    "Channel",
    "Observation",
    "Receiver",
    "ReceiverKind",
    "Scene",
    "Walk",
    "draw_walk",
    "gaussian_waveform",
    "sensor_layout",
    "synthesize",
    "turin_paths",
]
