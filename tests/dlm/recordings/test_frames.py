"""A signal at its place in a frame."""

import pytest
from pydantic import ValidationError

import dlm
from dlm.evaluation.frames import FrameTrials
from dlm.io.export import window_epoch
from dlm.model.site import STORED
from dlm.waveforms.srs import symbol_time_s
from tests.support.sites import local_site, sources_of


@pytest.mark.parametrize(("spacing_hz", "slots"), [(15e3, 1), (30e3, 2), (120e3, 8)])
def test_a_subframes_last_symbol_ends_with_it(spacing_hz, slots):
    assert symbol_time_s(slots - 1, 13, spacing_hz) + 1 / spacing_hz == pytest.approx(1e-3, abs=1e-15)


def test_srs_is_heard_only_where_the_epoch_is_moved_to_it():
    sent_s = symbol_time_s(1, 13)
    given, left_out = (FrameTrials(sent_s, each).run(range(3), 0, ["refined"]) for each in (sent_s, 0))
    assert sorted(row.error_m for row in given)[1] < 5
    assert {row.quality for row in left_out} == {"none"}


def test_the_offset_dates_windows_and_is_dumped_only_when_set():
    site = local_site(window_period_s=0.01, epoch_offset_s=967e-6)
    assert window_epoch(site, "176726880001") == "2026-01-01T12:00:00.010967000Z"
    assert "epoch_offset_s" not in local_site(window_period_s=0.01).model_dump()
    with pytest.raises(ValidationError, match="needs window_period_s"):
        local_site(epoch_offset_s=1e-3)


@pytest.mark.parametrize("start_s", [967e-6, 4.9e-6, -6.5e-6])
def test_a_burst_outside_the_window_is_refused_unless_it_is_stored_already(start_s):
    burst = {"kind": "gaussian", "seed": 1, "periodic": False, "length": 80}
    document = local_site(sources=sources_of(burst | {"start_s": 2e-6})).model_dump()
    document["sources"][0]["waveform"]["start_s"] = start_s
    with pytest.raises(ValidationError, match=r"sources\.0\.waveform.*outside the window.*epoch_offset_s"):
        dlm.Site.model_validate(document)
    assert dlm.Site.model_validate(document, context=STORED).sources[0].waveform.start_s == start_s
