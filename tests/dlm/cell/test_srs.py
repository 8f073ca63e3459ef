"""SRS in the terms of a cell."""

import json
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from dlm.waveforms.srs import SrsWaveform, Symbol
from dlm.waveforms.srs_tables import CYCLIC_SHIFTS
from tests.support.sites import local_site, sources_of

NR = {"sample_rate_hz": 122.88e6, "window_samples": 4096}
CELL = {"kind": "srs", "carrier_blocks": 273, "c_srs": 61}


def test_resources_land_where_other_implementations_put_them():
    """The vectors are from python_5gtoolbox's mapping and hopping, with OCUDU's table of bandwidths, py3gpp's
    pseudo-random sequence and srsRAN 4G's frequency hopping. Each symbol has M, u, v, and by port k₀ and n_cs.
    """
    vectors = json.loads(Path(__file__).with_name("srs_vectors.json").read_text())
    for values, frame, slot, symbols in vectors["cases"]:
        wave = SrsWaveform(carrier_blocks=273, **dict(zip(vectors["keys"], values, strict=True)))
        assert wave.sounds_in(frame, slot)
        for symbol, expected in zip(wave.slot_symbols, symbols, strict=True):
            at, ports = Symbol(frame, slot, symbol), range(wave.ports)
            firsts = [wave.subcarriers(port, at)[0] + 6 * 273 for port in ports]
            shifts = [round(wave.shift(port) * CYCLIC_SHIFTS[wave.comb]) for port in ports]
            assert [wave.tones, *wave.numbers(at), firsts, shifts] == expected


def test_hops_cover_the_band_once_and_a_positioning_resource_fills_its_comb():
    wave = SrsWaveform(**CELL, b_srs=2, period_slots=1, comb=2)
    bands = np.concatenate([wave.subcarriers(0, Symbol(0, slot, 13)) for slot in range(4)])
    assert wave.hops and sorted(bands) == list(range(-1638, 1626, 2))
    wave = SrsWaveform(**CELL, symbols=4, positioning=True)
    firsts = [wave.subcarriers(0, Symbol(0, 0, symbol))[0] for symbol in wave.slot_symbols]
    assert firsts == [-1638, -1636, -1637, -1635]


def test_handsets_that_take_turns_may_share_a_resource():
    turns = [CELL | {"period_slots": 20, "offset_slots": 7}, CELL | {"period_slots": 40, "offset_slots": 8}]
    assert len(local_site(sources=sources_of(*turns, turns[0] | {"start_symbol": 12}), **NR).sources) == 3
    with pytest.raises(ValidationError, match=r"cannot be told apart.*offset_slots"):
        local_site(sources=sources_of(turns[0], turns[1] | {"offset_slots": 27}), **NR)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"carrier_blocks": None}, "need carrier_blocks"),
        ({"freq_domain_shift": 2}, "reaches block 274, and the carrier has 273"),
        ({"resource_blocks": 48}, "give 272 resource_blocks"),
        ({"c_srs": 64}, "less than or equal to 63"),
        ({"symbols": 4, "start_symbol": 12}, "end within the slot"),
        ({"period_slots": 10, "offset_slots": 10}, "less than period_slots"),
    ],
)
def test_a_resource_that_no_cell_could_have_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        SrsWaveform(**CELL | keys)
