"""Locate handsets from a base station's SRS channel estimates: python locate_estimates.py [CENTER_URL]

With a URL, the estimates also go to that fusion center, under the site name "srs-example".
"""

import sys
import uuid
from pathlib import Path

import httpx
import numpy as np

import dlm

site = dlm.Site.load(Path(__file__).with_name("srs-site.toml"))
truth = {"ue1": (20.0, -15.0), "ue2": (-30.0, 25.0)}
rng = np.random.default_rng(1)


def estimate(source, sensor):
    """Put your own here: one value for each sounded subcarrier, from the lowest frequency up.

    This one has a direct path, a stronger echo 150 ns later, and noise.
    """
    frequencies_hz = source.waveform.subcarriers() * source.waveform.subcarrier_spacing_hz
    delays_s = site.direct_delays_s(truth[source.id])[sensor] + np.array([0, 150e-9])
    channel = np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s)) @ [1, 1.5j]
    return channel + 0.5 * rng.standard_normal(2 * len(channel)).view(complex)


captures = [
    dlm.ChannelEstimates(sensor=name, estimates={each.id: estimate(each, index) for each in site.sources})
    for index, name in enumerate(site.sensor_ids)
]
result = dlm.Localizer(site).fuse(captures)

if len(sys.argv) > 1:
    window = uuid.uuid4().hex
    with httpx.Client(
        base_url=sys.argv[1], params={"site": "srs-example"}, timeout=70, trust_env=False
    ) as center:
        center.put("/sites/srs-example", content=site.model_dump_json()).raise_for_status()
        for capture in captures:
            center.post(f"/windows/{window}/samples", content=capture.model_dump_json()).raise_for_status()
        answer = center.get(f"/locations/{window}", params={"wait": 60}).raise_for_status()
        result = dlm.Result.model_validate(answer.json())

for found in result.locations:
    print(f"{found.source}: {found.quality} at ({found.x:.2f}, {found.y:.2f}) m; truly {truth[found.source]}")
