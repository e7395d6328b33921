import gzip
import json
import subprocess

import pytest

from codedcache import Engine, Settings
from codedcache_cli.output.results import result_file
from tests.helpers import COMMAND, refusal, run, zipf_files

FILES = zipf_files(250, 30, seed=1)
LOG = "file\n" + "\n".join(FILES) + "\n"


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    return tmp_path / "log.csv"


def test_rows_and_summary_are_the_engines(tmp_path):
    out, packed = tmp_path / "rows.jsonl", tmp_path / "log.gz"
    packed.write_bytes(gzip.compress(f"{LOG}\n".encode()))
    with packed.open() as stdin:
        result = run(
            "simulate", "-", "--out", out, "--json", "--cell", "north", "--policy", "opm2,nsk", stdin=stdin
        )
    engine = Engine(Settings(policies="opm2,nsk"), "north")
    assert list(map(json.loads, out.read_text().splitlines())) == engine.feed(FILES) + engine.flush()
    summary = json.loads(result.stdout)
    assert summary.pop("log")["skipped"][0]["first"] == [{"source": "standard input", "line": 252}]
    assert summary.pop("top_files")[0] == {"file": "f0", "requests": FILES.count("f0"), "title": None}
    assert summary == engine.summary()
    assert "Skipped 1 line: empty" in result.stderr


def test_titles_are_shown_safely_in_any_locale(tmp_path):
    (tmp_path / "ratings.dat").write_text("1::5::4::970000000\n2::5::4::970000100\n")
    (tmp_path / "movies.dat").write_bytes(b"5::Caf\xe9 \x1b[31m(1990)::Drama\n")
    printed = run("simulate", tmp_path, "--window", 60, env={"PYTHONIOENCODING": "ascii"}).stdout
    assert "2 requests in 2 rounds" in printed
    assert r"2  Caf\xe9 \x1b[31m(1990) [5]" in printed


def test_rows_on_standard_output_stand_alone(log, tmp_path):
    captured = tmp_path / "captured"
    captured.write_text('{"round": 0}\n')
    with captured.open("a") as stdout:
        command = [COMMAND, "simulate", log, "--out", "/dev/stdout"]
        result = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, check=True)
    assert [json.loads(line)["round"] for line in captured.read_text().splitlines()] == [0, 1, 2, 3]
    assert "250 requests" in result.stderr


def test_out_never_replaces_an_input(log, tmp_path):
    (tmp_path / "link").symlink_to(log)
    assert "is an input" in refusal("simulate", log, "--out", tmp_path / "link")
    assert log.read_text() == LOG


def test_a_failed_run_keeps_the_earlier_result(log, tmp_path):
    out = tmp_path / "rows.jsonl"
    out.write_text("earlier")
    assert "--window needs a time" in refusal("simulate", log, "--out", out, "--window", 5)
    assert out.read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == [log, out]


def test_a_result_goes_through_a_link_and_keeps_its_mode(tmp_path):
    target, link = tmp_path / "rows.jsonl", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with result_file(link) as stream:
        stream.write(b"new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_bad_paths_give_one_line(log, tmp_path):
    assert "absent.csv: No such file" in refusal("simulate", tmp_path / "absent.csv")
    assert "cannot write" in refusal("simulate", log, "--out", tmp_path / "absent" / "rows.jsonl")


def test_a_catalog_that_spells_ids_differently_is_pointed_out(tmp_path):
    log, catalog = tmp_path / "log.csv", tmp_path / "catalog.csv"
    log.write_text("user,file\na,7\nb,7\nc,8\n")
    catalog.write_text("file\n7.0\n8.0\n")
    assert (
        "lists none of the most requested files, such as '7'"
        in run("simulate", log, "--catalog", catalog).stderr
    )
    catalog.write_text("file\n8\n")
    assert not run("simulate", log, "--catalog", catalog).stderr
    assert not run("simulate", log).stderr
