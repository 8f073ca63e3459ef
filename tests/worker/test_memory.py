"""A worker's limit counts what its localizers really hold."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest

import dlm
from tests.support.sites import local_site, sources_of
from worker.localizers import Localizers
from worker.memory import held_bytes

SAMPLES = 8000


class Documents:
    """Every version is one site with a long waveform."""

    def __init__(self):
        real, imag = np.random.default_rng(0).normal(size=(2, SAMPLES)).tolist()
        waveform = {"kind": "samples", "real": real, "imag": imag, "periodic": True}
        self.document = local_site(window_samples=SAMPLES, sources=sources_of(waveform)).model_dump_json()

    def site_document(self, name, version):
        return self.document


def grow(localizer, tables):
    for number in range(tables):
        localizer.tables.for_start(number * 2e-6)


def test_the_weight_of_a_localizer_is_what_it_allocated():
    document = Documents().document
    dlm.Localizer(dlm.Site.model_validate_json(document))  # imports, and what libraries compute once
    tracemalloc.start()
    try:
        localizer = dlm.Localizer(dlm.Site.model_validate_json(document))
        grow(localizer, 5)
        allocated, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held_bytes(localizer) == pytest.approx(allocated, rel=0.1)


def test_growth_pushes_other_sites_out_and_at_last_the_site_itself():
    documents = Documents()
    fresh = dlm.Localizer(dlm.Site.model_validate_json(documents.document))
    table, bare = fresh.table_bytes, held_bytes(fresh)
    localizers, built = Localizers(documents, 2 * bare + 3 * table), {}

    def kept_after(version, tables):
        with localizers.use("site", version) as localizer:
            grow(localizer, tables)
            built[version] = weakref.ref(localizer)
        del localizer
        gc.collect()
        return [version for version, reference in built.items() if reference()]

    for version in "abb":
        kept = kept_after(version, 1)
    assert kept == ["a", "b"]
    assert kept_after("b", 5) == ["b"]
    assert kept_after("b", 20) == []
