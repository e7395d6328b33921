import json
from xml.etree import ElementTree

import pytest

from codedcache import Engine, Settings
from tests.helpers import refusal, run, zipf_files

FILES = zipf_files(410, 50, seed=1)


def write_log(path, users):
    path.write_text("user,file\n" + "".join(f"u{place % users},{file}\n" for place, file in enumerate(FILES)))
    return path


def test_json_holds_the_engines_summary_for_each_size(tmp_path):
    log = write_log(tmp_path / "log.csv", users=20)
    printed = run(
        "size", "-", "--cache", "5,0.5,5", "--users", 20, "--json", input=log.read_text(), cwd=tmp_path
    )
    expected = []
    for cache in (0.5, 5):
        engine = Engine(Settings(users=20, cache=cache, policies="adaptive,opm2,nsk,uniform,lfu"))
        engine.feed(FILES, [f"u{place % 20}" for place in range(len(FILES))])
        engine.flush()
        expected.append(engine.summary())
    assert json.loads(printed.stdout)["sizes"] == expected
    assert list(tmp_path.iterdir()) == [log]


def test_by_default_it_prints_a_table_and_draws_a_new_picture(tmp_path):
    log = write_log(tmp_path / "log.csv", users=100)
    (tmp_path / "cache-size.png").write_text("an earlier plot")
    result = run("size", log, "--policy", "lfu", cwd=tmp_path)
    sizes = [line.split()[1] for line in result.stdout.splitlines() if line.startswith("lfu")]
    assert sizes == ["1", "5", "10", "50"]
    assert "layered" not in result.stdout
    assert "cache-size-2.png" in result.stderr
    assert (tmp_path / "cache-size-2.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "cache-size.png").read_text() == "an earlier plot"


def test_repeating_users_add_the_layered_rate_and_names_stay_text(tmp_path):
    log = write_log(tmp_path / "$\\frac$ <b>日.csv", users=3)
    result = run("size", log, "--cache", 2, "--policy", "lfu,uniform", "--plot", tmp_path / "plot.svg")
    assert "layered rate" in result.stdout
    assert "Warning" not in result.stderr
    words = set(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert {f"Cache size for {log.name}", "Layered rate: one per user", "lfu", "uniform"} <= words


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("log.csv --cache 1,ten", "--cache must list numbers"),
        ("log.csv --cache 5,0", "above 0"),
        ("log.csv --plot plot.txt", ".png"),
        ("log.csv --window 5", "--window needs"),
    ],
)
def test_a_refusal_names_the_cause_and_leaves_no_file(tmp_path, options, cause):
    log = write_log(tmp_path / "log.csv", users=3)
    assert cause in refusal("size", *options.split(), cwd=tmp_path)
    assert list(tmp_path.iterdir()) == [log]
