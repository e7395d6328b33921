"""What a release made public stays public. Never edit a file in releases/: additions pass without it."""

import json
from pathlib import Path

import pytest

from tests.contract import surface

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def pinned(request):
    return json.loads(request.param.read_text())


def test_every_name_keeps_its_signature(pinned):
    assert surface.broken(pinned["python"], surface.python_facts()) == {}


def test_every_command_keeps_its_flags(pinned):
    assert surface.broken(pinned["commands"], surface.command_facts()) == {}


def test_rows_and_summaries_keep_their_fields(pinned, tmp_path):
    assert surface.broken(pinned["outputs"], surface.output_facts(tmp_path)) == {}


def test_a_worker_keeps_its_records_routes_and_series(pinned, rig):
    assert surface.broken(pinned["worker"], surface.worker_facts(rig)) == {}


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda file, user=None, time=None, *, size=None: None, False),
        (lambda file, time=None, user=None: None, True),
        (lambda file, *, user=None, time=None: None, True),
        (lambda file, user=None: None, True),
        (lambda file, user="", time=None: None, True),
        (lambda file, user=None, time=None, *, size: None, True),
    ],
)
def test_an_addition_passes_and_a_loss_fails(later, breaks):
    released = surface._signature_facts("send", lambda file, user=None, time=None: None)
    assert bool(surface.broken(released, surface._signature_facts("send", later))) == breaks
