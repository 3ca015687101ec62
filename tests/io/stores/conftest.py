import itertools
import os

import pytest

from tests.io.stores.server import KEY_ID, REGION, SECRET, Bucket, Server

_numbers = itertools.count()


@pytest.fixture(scope="module")
def server():
    """The environment, which commands and workers inherit, leads nowhere but to this server either."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "AZURE_", "GOOGLE_")) or name.lower().endswith("_proxy"):
                patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        patch.setenv("AWS_REGION", REGION)
        started = Server()
        patch.setenv("AWS_ENDPOINT_URL", started.endpoint)
        yield started
        started.close()


@pytest.fixture
def bucket(server):
    server.fault = lambda request: None
    server.requests.clear()
    return Bucket(server, f"bucket-{next(_numbers)}")
