"""The plot that `dlm site calibrate` draws."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from dlm.model.site import Site

_MOST_NAMED = 20


def plot_responses(site: Site, path: Path) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    gain, phase = figure.subplots(2, sharex=True)
    known = [(sensor.id, sensor.response) for sensor in site.sensors if sensor.response]
    for index, (name, response) in enumerate(known):
        style = {"color": f"C{index}", "linestyle": "--" if index // 10 % 2 else "-"}
        gain.plot(response.frequencies_hz, response.gain_db, label=name, **style)
        phase.plot(response.frequencies_hz, response.phase_deg, **style)
    for axes, label in ((gain, "Gain (dB)"), (phase, "Phase (°)")):
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    phase.set_xlabel("From the middle of the band")
    phase.xaxis.set_major_formatter(EngFormatter("Hz"))
    flat = len(site.sensors) - len(known)
    rest = f"\n{flat} of {len(site.sensors)} sensors count as flat" if flat else ""
    gain.set_title(f"Each sensor's response, with its mean gain and delay taken out{rest}", fontsize=11)
    if 0 < len(known) <= _MOST_NAMED:
        figure.legend(loc="outside right center")
    figure.savefig(path, dpi=130)
