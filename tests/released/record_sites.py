"""Have commit b73817e write site files that use its new keys, and copy the Python in its manual. From its tree:

    PYTHONPATH=. python CLONE/tests/released/record_sites.py CLONE/tests/released/b73817e

Never write these files again with later code: they stand for what its users have.
"""

import re
import sys
from pathlib import Path

from tests.support.sites import METRES, local_site, sensors_at, sources_of

out, sensors = Path(sys.argv[1]), sensors_at(METRES)
sensors[0] |= {"antennas": [(0.02, 0, 0), (-0.02, 0, 0)], "heading_deg": 30, "antenna_phases_deg": [0, 12.5]}
sensors[1] |= {
    "response": {"frequencies_hz": [-5e6, 0, 5e6], "gain_db": [-3, 0, -2], "phase_deg": [9, 0, -8]}
}
area = {"x_min": -100, "x_max": 100, "y_min": -100, "y_max": 100, "z_min": 0, "z_max": 40}
band = {"kind": "unknown", "bandwidth_hz": 5e6, "offset_hz": -2e6}
sites = {
    "arrays": local_site(
        sensors=sensors, area=area, carrier_hz=3.5e9, window_period_s=0.01, epoch_offset_s=2e-3
    ),
    "bursts": local_site(trigger="burst", max_frequency_offset_hz=2e3, sources=sources_of(band)),
}
for name, site in sites.items():
    (out / "sites" / f"{name}.toml").write_text(site.to_toml(), encoding="utf-8")
    (out / "sites" / f"{name}.json").write_text(site.model_dump_json() + "\n", encoding="utf-8")
for page in Path("docs").glob("*.md"):
    for number, block in enumerate(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S), 1):
        (out / "manual" / f"{page.stem}-{number}.txt").write_text(block, encoding="utf-8")
