import pytest

from codedcache.delivery.formats import container


@pytest.fixture
def small_pieces(monkeypatch):
    """Small files then cross the borders between pieces, as large ones do."""
    monkeypatch.setattr(container, "PIECE_BYTES", 97)
