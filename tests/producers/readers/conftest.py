import pytest


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    """Write text or bytes to a file in a folder of its own, or in `beside`'s."""

    def write(content, name="log.csv", beside=None):
        path = (tmp_path_factory.mktemp("log") if beside is None else beside.parent) / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
