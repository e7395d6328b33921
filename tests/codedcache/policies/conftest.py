from pathlib import Path

import pytest

from codedcache.rounds import file_index

ENTRY_POINTS = """
[codedcache.policies]
latest = latest_policy:LatestRound
"""


@pytest.fixture
def install_plugin(tmp_path, monkeypatch):
    """Lay out a package as pip would, with the example policy in it, and put it on the path."""

    def install(entry_points=ENTRY_POINTS):
        record = tmp_path / "latest_policy-1.0.dist-info"
        record.mkdir()
        (record / "METADATA").write_text("Metadata-Version: 2.1\nName: latest-policy\nVersion: 1.0\n")
        (record / "entry_points.txt").write_text(entry_points)
        (tmp_path / "latest_policy.py").write_text(Path(__file__).with_name("latest_policy.py").read_text())
        monkeypatch.syspath_prepend(tmp_path)
        return tmp_path

    return install


@pytest.fixture
def short_memory(monkeypatch):
    """Remember only 60 ids outside the catalog, so that a short log recycles numbers."""
    monkeypatch.setattr(file_index, "MIN_REMEMBERED", 60)
    monkeypatch.setattr(file_index, "REMEMBERED_PER_TRACKED", 0)
