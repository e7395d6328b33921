import pytest

from streams.broker import children
from tests.servers.origin import serving
from tests.servers.programs import Programs


@pytest.fixture(scope="module")
def origin():
    with serving() as port:
        yield port


@pytest.fixture
def port():
    return children.free_port()


@pytest.fixture
def programs():
    with Programs() as started:
        yield started
        assert started.addresses_beyond_loopback() == []
