import pytest
from air import PAYLOAD

import otfs_sionna as otfs


@pytest.fixture(scope="session")
def sent(tmp_path_factory):
    return otfs.transmit(PAYLOAD, tmp_path_factory.mktemp("sent") / "burst.v1")
