"""nginx, rsyslog, Apache Kafka and the worker, set up as docs/shippers.md says."""

import json
import re
import shlex
from pathlib import Path

from tests.helpers import run, zipf_files
from tests.rig import eventually
from tests.servers.origin import fetch
from tests.servers.programs import find_library, lines_of

PAGE = Path(__file__).parents[2] / "docs" / "shippers.md"


def from_the_page(start, replacements):
    """The one code block that starts so, with the test's own paths and addresses."""
    blocks = re.findall(r"^```\w*\n(.*?)^```$", PAGE.read_text(), re.DOTALL | re.MULTILINE)
    (block,) = (block for block in blocks if block.startswith(start))
    for old, new in replacements.items():
        assert old in block
        block = block.replace(old, str(new))
    return block


def visits(count, seed):
    for place, file in enumerate(zipf_files(count, 30, seed)):
        path = "/missing" if place % 23 == 5 else f"/clips/{file[1:]}.mp4" + f"?at={place}" * (place % 3 == 0)
        yield f"127.0.0.{2 + place * 7 % 41}", "POST" if place % 31 == 9 else "GET", path


def test_the_workers_rows_equal_those_of_simulate_on_the_log_file(programs, origin, port, rig):
    find_library("rsyslog/omkafka.so")
    log = programs.folder / "access.log"
    here = {"/var/log/nginx/access.log": log}
    worker = rig.worker(*shlex.split(from_the_page("codedcache worker", {}))[2:])
    nginx = programs.configure(
        "nginx.conf", port=port, origin=origin, logging=from_the_page("access_log", here)
    )
    programs.start("nginx", "-c", nginx, "-e", "stderr", port=port)
    # rsyslog must send both the lines that it finds and those that come later.
    replies = [fetch(port, *visit) for visit in visits(200, seed=1)]
    worker.ready()
    kafka = {"127.0.0.1:9092": rig.cluster.broker, "codedcache.requests": rig.topics.requests}
    shipping = from_the_page("module(", here | kafka)
    rsyslog = f'global(workDirectory="{programs.folder}" net.enableDNS="off")\n{shipping}'
    programs.start("rsyslogd", "-n", "-iNONE", "-f", programs.write("rsyslog.conf", rsyslog))
    eventually(lambda: worker.total("codedcache_requests_total"))
    replies += [fetch(port, *visit) for visit in visits(470, seed=2)]
    lines_of(log, len(replies))

    served = [reply for reply in replies if reply.counts]
    eventually(
        lambda: (
            worker.total("codedcache_requests_total") + worker.total("codedcache_skipped_total")
            >= len(replies)
        )
    )
    rig.send([("north", {"flush": True})])
    run(*shlex.split(from_the_page("codedcache simulate", here))[1:], cwd=programs.folder)
    wanted = list(map(json.loads, (programs.folder / "rows.jsonl").read_text().splitlines()))
    eventually(lambda: len(rig.outputs("metrics")) >= len(wanted))

    assert rig.outputs("metrics") == wanted
    rounds = [row for row in wanted if row["policy"] == wanted[0]["policy"]]
    assert [row["requests"] for row in rounds] == [100] * (len(served) // 100) + [len(served) % 100]
    sizes = {reply.target.partition("?")[0]: reply.body_bytes for reply in served[:100]}
    assert rounds[0]["no_cache_rate"] == sum(sizes.values())
    assert worker.total("codedcache_skipped_total") == len(replies) - len(served) > 40
    assert rig.outputs("rejected") == []
