"""Each command works with exactly the ACLs that docs/operations.md lists, and names one that it lacks."""

import asyncio
import dataclasses
import re
import uuid
from pathlib import Path

import pytest
from aiokafka.protocol.admin import CreateAclsRequest

from codedcache.errors import CodedCacheError
from streams import current_placement
from streams.ingest.routing import home_partition
from tests.helpers import refusal, run
from tests.rig import Rig, eventually

PAGE = Path(__file__).parents[3] / "docs" / "operations.md"
OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "Delete": 6, "Describe": 8, "DescribeConfigs": 10}
TOPIC, GROUP, LITERAL, ALLOW = 2, 3, 3, 3
ROLES = ("requests", "checkpoints", "metrics", "placements", "rejected")
ENGINE = ("--users=2", "--cache=1", "--policy=lfu")


def rows(command):
    """As (roles, operations)."""
    table = PAGE.read_text().partition("### ACLs")[2].partition("\n#")[0]
    found = re.findall(rf"^\| `{command}` \| (.*) \| (.*) \|$", table, re.M)
    assert found
    return [(re.findall(r"`(\w+)`", on) or ["group"], operations.split(", ")) for on, operations in found]


def listed(command):
    return {
        (operation, role) for roles, operations in rows(command) for role in roles for operation in operations
    }


class User:
    def __init__(self, secure, rig, rights):
        self.name, token = uuid.uuid4().hex, rig.folder / uuid.uuid4().hex
        token.write_text(secure.token(self.name))
        login = {"broker": secure.address, "tls_ca": secure.authority, "sasl_token_file": token}
        self.cluster = dataclasses.replace(rig.cluster, **login)
        self.flags = [*rig.flags, *(f"--{name.replace('_', '-')}={value}" for name, value in login.items())]
        asyncio.run(self._grant(rig, rights))

    async def _grant(self, rig, rights):
        async def grant(operation, role):
            resource = (GROUP, rig.cluster.prefix) if role == "group" else (TOPIC, rig.topics.named(role))
            request = CreateAclsRequest(
                *resource, LITERAL, f"User:{self.name}", "*", OPERATIONS[operation], ALLOW
            )
            assert not (await admin._send_request(request)).creation_responses[0][0]

        async with rig.cluster.admin() as admin:
            await asyncio.gather(*(grant(*right) for right in rights))


def each_short_of_one(secure, rig, command):
    """A user for each operation of each row, and the words that must name what it lacks."""
    for (*_, role), operations in rows(command):
        for operation in operations:
            # Describe stays, so that it is not missed first.
            rights = (listed(command) | {("Describe", role)}) - {(operation, role)}
            where = f"group {rig.cluster.prefix}" if role == "group" else f"topic {rig.topics.named(role)}"
            yield User(secure, rig, rights), f" {operation} on the {where}"


def work_for_every_topic(rig):
    rig.send(
        [("default", {"file": "f1"})] * 4 + [("default", b"?")], partition=1 - home_partition("default", 2)
    )


def everything(rig):
    return {role: len(rig.raw(role)) for role in ROLES}


@pytest.fixture(scope="module")
def deployed(secure, tmp_path_factory):
    """Made by a worker that also has Create."""
    rig = Rig(secure.plain, tmp_path_factory.mktemp("acls"), forks=True)
    try:
        user = User(secure, rig, listed("worker") | {("Create", role) for role in ROLES})
        worker = rig.worker(*ENGINE, *user.flags, "--partitions=2").ready()
        work_for_every_topic(rig)
        eventually(lambda: all(everything(rig).values()))
        assert worker.stop() == 0
        yield rig
    finally:
        rig.close()


def test_worker(secure, deployed, rig_on):
    for user, words in each_short_of_one(secure, deployed, "worker"):
        work_for_every_topic(deployed)
        worker = deployed.worker(*ENGINE, *user.flags, "--checkpoint-seconds=0.1")
        assert worker.process.wait(60) == 1
        assert words in worker.log.splitlines()[-1], worker.log
        assert "Traceback" not in worker.log

    worker = deployed.worker(*ENGINE, *User(secure, deployed, listed("worker")).flags).ready()
    rounds = len(deployed.outputs("metrics"))
    work_for_every_topic(deployed)
    eventually(
        lambda: len(deployed.outputs("metrics")) > rounds and not worker.total("codedcache_lag_records")
    )
    assert worker.stop() == 0

    empty = rig_on(secure.plain)
    message = refusal("worker", "--web-port=0", *User(secure, empty, listed("worker")).flags)
    assert f" Create on the topic {empty.topics.requests}" in message


def test_replay(secure, deployed):
    replay, log = ("replay", "-"), "file\nf1\n"
    for user, words in each_short_of_one(secure, deployed, "replay"):
        assert words in run(*replay, *user.flags, input=log, check=False).stderr
    assert "Published 1" in run(*replay, *User(secure, deployed, listed("replay")).flags, input=log).stdout


def test_tail(secure, deployed):
    for user, words in each_short_of_one(secure, deployed, "tail"):
        assert words in refusal("tail", "rejected", *user.flags)
    for operation, role in listed("tail"):
        assert run("tail", role, *User(secure, deployed, {(operation, role)}).flags).stdout
    assert " Describe on the topic" in refusal("tail", "metrics", *User(secure, deployed, set()).flags)


def test_current_placement(secure, deployed):
    for user, words in each_short_of_one(secure, deployed, "current_placement"):
        with pytest.raises(CodedCacheError, match=words):
            asyncio.run(current_placement(user.cluster))
    user = User(secure, deployed, listed("current_placement"))
    assert asyncio.run(current_placement(user.cluster))["files"] == ["f1"]


@pytest.mark.parametrize(
    "command", [("reconfigure", "--history=3"), ("drop-cell", "north")], ids=lambda words: words[0]
)
def test_orders(secure, deployed, command):
    for user, words in each_short_of_one(secure, deployed, command[0]):
        assert words in refusal(*command, *user.flags)
    before = len(deployed.raw("requests"))
    run(*command, *User(secure, deployed, listed(command[0])).flags)
    assert len(deployed.raw("requests")) > before


def test_reset_does_all_or_nothing(secure, deployed):
    before = everything(deployed)
    for user, words in each_short_of_one(secure, deployed, "reset"):
        message = refusal("reset", "--yes", *user.flags)
        assert everything(deployed) == before
        assert words in message

    run("reset", "--yes", *User(secure, deployed, listed("reset")).flags)
    assert everything(deployed) == dict.fromkeys(ROLES, 0) | {"requests": before["requests"]}
    too = {(operation, "requests") for operation, role in listed("reset") if role == "metrics"}
    run("reset", "--yes", "--requests", *User(secure, deployed, listed("reset") | too).flags)
    assert not any(everything(deployed).values())
