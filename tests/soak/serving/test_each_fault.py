"""Each of the soak's faults once: on simulated time, and with real processes where Kafka plays a part."""

import random
from unittest.mock import Mock

import pytest

from tests.codedcache_serve.support.deployment import Reply
from tests.codedcache_serve.support.simulated.loop import simulated
from tests.codedcache_serve.support.site import Pages
from tests.rig import eventually
from tests.soak.serving import faults
from tests.soak.serving.load import Load, Request, verdict
from tests.soak.serving.real_scene import RealScene
from tests.soak.serving.simulated_scene import SimulatedScene

WITH_KAFKA = [faults.killed_hub, faults.reconfigure, faults.killed_worker, faults.killed_broker]


@pytest.fixture(scope="module")
def scene(broker, tmp_path_factory):
    """It kills a broker of its own. The shared one only shows that Kafka can run here."""
    scene = RealScene(tmp_path_factory.mktemp("faults"), random.Random(1), wave_seconds=0.25)
    try:
        eventually(lambda: scene.load.ways["coded"] > 20, 180)
        yield scene
    finally:
        scene.close()
        print(scene.link.logs())
    assert scene.load.wrongs == []


@pytest.mark.parametrize("fault", WITH_KAFKA)
async def test_no_client_of_real_processes_gets_a_wrong_byte_or_hangs(scene, fault):
    await fault(scene)
    await scene.require_sound()


@pytest.mark.long
@simulated
async def test_no_client_gets_a_wrong_byte_or_hangs():
    scene = await SimulatedScene().start()
    for fault in faults.SIMULATED_FAULTS:
        print(fault.__name__)
        await fault(scene)
        await scene.require_sound()
    await scene.finish()
    assert scene.load.wrongs == []


@pytest.mark.parametrize(
    ("status", "body", "is_complete", "is_wrong"),
    [
        (200, b"newer", True, False),
        (200, b"ol", False, False),
        (502, b"sorry", True, False),
        (200, b"ol", True, True),
        (200, b"olwer", True, True),
        (200, b"olw", False, True),
        (500, b"", True, True),
    ],
)
def test_the_clients_tell_a_wrong_reply(status, body, is_complete, is_wrong):
    assert bool(verdict(Reply(status, {}, body, is_complete), [b"older", b"newer"])) == is_wrong


@pytest.mark.parametrize(
    ("path", "cache_status", "start", "is_wrong"),
    [
        ("/large/none", "fwd=bypass", 0, False),
        ("/large/none", "fwd=bypass", 10, True),
        ("/large/none", "hit", 0, True),
        ("/large/ranges", "fwd=bypass", 0, True),
    ],
)
def test_a_range_may_get_the_whole_file_only_from_an_origin_without_ranges(
    path, cache_status, start, is_wrong
):
    site = Pages()
    load = Load(site)
    reply = Reply(200, {"Cache-Status": f"codedcache; {cache_status}"}, site.pages[path].body[start:], True)
    load.judge(Mock(), Request(path, {"Range": "bytes=10-19"}, 10, 20), reply)
    assert bool(load.wrongs) == is_wrong
