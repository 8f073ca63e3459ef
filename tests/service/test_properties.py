"""Whatever arrives, a parser returns a sound value or a refusal, and no route answers with a 5xx."""

import base64
import copy
import json

import numpy as np
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from dlm import Capture, Site
from fusion_store import PostedCapture
from fusion_store.windows import Making
from service.access import ADMINISTRATOR
from service.bodies import parse_json, parse_site
from service.errors import Refusal
from service.intake import read_delivery
from service.settings import Settings
from tests.support.traffic import Traffic

SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
LIMITS = Settings.model_construct()
TRAFFIC = Traffic()
CAPTURE = TRAFFIC.captures()[0] | {
    "start_s": 0,
    "cleaned": True,
    "removed_paths": [{"source": "ue1", "delay_s": 4e-7, "real": 0.2, "imag": -0.1}],
}

extremes = st.sampled_from([0, -1, 1e-300, 1e-30, 1e30, 1e300, 10**30, 10**400, "1e9", "nan"])
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | extremes
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=4,
)


def places(node, path=()):
    """The path to every value of a document; of a long list, only to the first two."""
    children = (
        node.items() if isinstance(node, dict) else enumerate(node[:2]) if isinstance(node, list) else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


@st.composite
def damaged(draw, document):
    """The document's JSON, with one value replaced or removed."""
    *path, last = draw(st.sampled_from(list(places(document))))
    node = result = copy.deepcopy(document)
    for key in path:
        node = node[key]
    if draw(st.integers(0, 9)):
        node[last] = draw(scalars | values)
    else:
        del node[last]
    return json.dumps(result).encode()


def refused_or(parse, body):
    try:
        return parse(parse_json(body))
    except Refusal as refusal:
        assert refusal.status_code in (413, 422)
        assert refusal.detail.encode()
        return None


def read_capture(data):
    return read_delivery("1", data, Making(), "default", ADMINISTRATOR, LIMITS)


@settings(SEEDED, max_examples=150)
@given(damaged(CAPTURE) | st.binary(max_size=30))
def test_a_capture_is_refused_or_stored_as_it_was_read(body):
    if delivery := refused_or(read_capture, body):
        assert np.isfinite(delivery.capture.samples).all()
        stored = Capture.model_validate_json(delivery.document)
        assert PostedCapture("1", stored, b"").digest() == delivery.digest()


@SEEDED
@given(st.binary(max_size=64))
def test_any_bytes_are_samples_exactly_or_refused(raw):
    body = json.dumps({"sensor": "s1", "samples": {"cf32": base64.b64encode(raw).decode()}}).encode()
    delivery = refused_or(read_capture, body)
    sound = len(raw) % 8 == 0 and all(abs(part) <= 1e30 for part in memoryview(raw).cast("f"))
    assert (delivery is not None) == sound
    if delivery:
        assert delivery.capture.samples.astype("<c8").tobytes() == raw


@settings(SEEDED, max_examples=300)
@given(damaged(TRAFFIC.document))
def test_a_site_is_refused_or_survives_the_store(body):
    if site := refused_or(lambda data: parse_site(data, LIMITS), body):
        assert Site.model_validate_json(site.model_dump_json()) == site


@pytest.fixture(scope="module")
def api(center):
    traffic = Traffic(center.http, "fuzzed").register()
    traffic.send(1)
    return schemathesis.openapi.from_url(f"{center.url}/openapi.json")


@pytest.mark.filterwarnings("ignore")
def test_schemathesis_finds_no_server_error(api):
    """A short run. `python -m benchmarks.center.fuzz` makes a long one."""
    operations = [result.ok() for result in api.get_all_operations()]
    modes = list(schemathesis.GenerationMode)

    @settings(SEEDED, max_examples=60, phases=[Phase.generate])
    @given(
        st.one_of([operation.as_strategy(generation_mode=mode) for operation in operations for mode in modes])
    )
    def answers_without_5xx(case):
        if case.method != "PUT":
            case.query = {**(case.query or {}), "site": "fuzzed", "wait": 0}
        assert case.call().status_code < 500

    answers_without_5xx()
