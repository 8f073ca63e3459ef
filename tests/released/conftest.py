import json
import shutil
import tarfile
from pathlib import Path

import pytest

from tests.support.center import RunningCenter

FOR_EVER_S = 10**9


def unpack(archive, folder):
    with tarfile.open(archive) as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall(folder)


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A copy of what release 0.1.0 wrote (see record.py)."""
    folder = shutil.copytree(Path(__file__).with_name("0.1.0"), tmp_path_factory.mktemp("released") / "files")
    return folder


@pytest.fixture(scope="session")
def promised(released):
    return json.loads((released / "surface.json").read_text())


@pytest.fixture(scope="session")
def stored(released):
    return json.loads((released / "store.json").read_text())


@pytest.fixture(scope="module")
def upgraded(released, stored, tmp_path_factory):
    """Today's center, on the data folder that the release left."""
    folder = tmp_path_factory.mktemp("upgraded")
    unpack(released / "store.tar.xz", folder / "data")
    retention = {"capture_retention_s": FOR_EVER_S, "result_retention_s": FOR_EVER_S}
    with RunningCenter(folder, admin_token=stored["given"]["admin"], **retention) as center:
        yield center
