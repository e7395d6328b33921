import json
from pathlib import Path

import pytest


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    """Writes library/, p.json and d.json into a new current folder."""

    def write(library, placement, demands):
        monkeypatch.chdir(tmp_path)
        Path("library/a").mkdir(parents=True)
        for file, data in library.items():
            Path(f"library/{file}").write_bytes(data)
        Path("p.json").write_text(json.dumps(placement))
        Path("d.json").write_text(json.dumps(demands))

    return write
