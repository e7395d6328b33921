import json
import math
import re
import shutil
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from itertools import count
from pathlib import Path

import pytest

from streams.broker import children
from tests.helpers import zipf_files
from tests.rig import eventually

ROOT = Path(__file__).parents[2]
SHIPPED = ROOT / "dashboards" / "prometheus"
BOARDS = [json.loads(path.read_text()) for path in (ROOT / "dashboards/grafana/json").glob("*.json")]
POLICIES = ["opm2", "adaptive", "opm1", "nsk"]


@pytest.mark.parametrize(
    "words", ["check config prometheus.yml", "check rules alerts.yml", "test rules alerts.test.yml"]
)
def test_promtool_passes(tool, words):
    result = subprocess.run([tool("promtool"), *words.split()], cwd=SHIPPED, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def scraped(tool, rig, tmp_path):
    """A worker, and the API of a Prometheus with the shipped settings and that worker as its one target."""
    program = tool("prometheus")
    worker = rig.worker("--policy", ",".join(POLICIES), "--users", 20, "--cache", 2)
    folder = shutil.copytree(SHIPPED, tmp_path / "prometheus")
    (folder / "workers.yml").write_text(json.dumps([{"targets": [f"127.0.0.1:{worker.port}"]}]))
    address = f"127.0.0.1:{children.free_port()}"
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
    server = children.spawn([program, *flags, f"--web.listen-address={address}"], folder / "log")

    def ask(path, **query):
        assert server.poll() is None, (folder / "log").read_text()
        try:
            with urllib.request.urlopen(
                f"http://{address}/api/v1/{path}?{urllib.parse.urlencode(query)}"
            ) as reply:
                return json.load(reply)["data"]
        except urllib.error.HTTPError as error:
            assert error.code == 503, (query, error.read())
        except OSError:
            return None

    try:
        eventually(lambda: ask("query", query="1"))
        yield worker.ready(), ask
    finally:
        children.stop(server, 0)


def values(ask, expression, cell):
    """What a panel shows, by policy where it has one, with the variables filled in as Grafana would."""
    for variable, value in {"$cell": cell, "$policy": ".*", "$__rate_interval": "1m"}.items():
        expression = expression.replace(variable, value)
    found = ask("query", query=expression)["result"]
    return {one["metric"].get("policy", str(one["metric"])): float(one["value"][1]) for one in found}


def test_every_panel_gets_data_and_the_regret_is_the_topics(rig, scraped):
    worker, ask = scraped
    queries = {
        (panel["title"], target["legendFormat"]): target["expr"]
        for board in BOARDS
        for panel in board["panels"]
        for target in panel["targets"]
    }
    waiting, seeds = dict(queries), count()

    def all_have_data():
        requests = [{"file": file} for file in zipf_files(400, 60, next(seeds))]
        rig.send([("north", requests), ("south", requests[:20]), ("north", b"not json")])
        for name, expression in list(waiting.items()):
            if (shown := values(ask, expression, "north")) and all(map(math.isfinite, shown.values())):
                del waiting[name]
        print("No data yet:", list(waiting))
        return not waiting

    eventually(all_have_data, every=1)
    rounds = 20 * next(seeds)
    eventually(lambda: list(values(ask, queries["Rounds", ""], "north").values()) == [rounds])

    def last_rows():
        rows = [row for row in rig.outputs("metrics") if (row["cell"], row["round"]) == ("north", rounds)]
        return len(rows) == len(POLICIES) and rows

    regrets = {row["policy"]: row["regret"] for row in eventually(last_rows)}
    assert values(ask, queries["Regret", "{{policy}}"], "north") == regrets
    rates = values(ask, queries["Rate against the oracle", "{{policy}}"], "north")
    assert sorted(rates) == sorted(POLICIES)
    assert all(1 < rate < 20 for rate in rates.values())

    for variable in (variable for board in BOARDS for variable in board["templating"]["list"]):
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            offered = ask(f"label/{label}/values", **{"match[]": series})
            assert offered == {"cell": ["north", "south"], "policy": sorted(POLICIES)}[label]

    served = set(re.findall(r"^# TYPE (codedcache_\w+)", worker.get("/metrics")[1], re.MULTILINE))
    served -= {"codedcache_round_latency_seconds_created"}
    assert set(re.findall(r"(?<!:)codedcache_\w+", (SHIPPED / "alerts.yml").read_text())) <= served
    documented = re.findall(
        r"^\| `(codedcache_\w+)`", (ROOT / "docs/monitoring.md").read_text(), re.MULTILINE
    )
    assert set(documented) == served
    assert [target["health"] for target in ask("targets")["activeTargets"]] == ["up"]
