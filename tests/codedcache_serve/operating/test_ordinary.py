"""The estimate of what ordinary caches would have pulled."""

import asyncio
import random

import pytest

from codedcache_serve.edge.clients import ordinary
from codedcache_serve.hub.status.activity import EdgeActivity
from codedcache_serve.operating import wording
from codedcache_serve.protocol.calls import ReceiverReport
from codedcache_serve.protocol.representations import Representation
from tests.codedcache_serve.support import exact_lru
from tests.codedcache_serve.support.deployment import placement
from tests.codedcache_serve.support.simulated.deployment import SimulatedDeployment
from tests.codedcache_serve.support.simulated.loop import simulated

PACKETS = 1500 / 1448


@pytest.mark.parametrize(("files", "error"), [(1000, 1e-6), (30_000, 0.05)])
def test_it_is_exact_for_few_files_and_close_in_bounded_memory_for_many(monkeypatch, files, error):
    monkeypatch.setattr(ordinary, "_MOST_RECENT", 200)
    monkeypatch.setattr(ordinary, "_MOST_SAMPLED", 2000)
    chance = random.Random(1)
    sizes = [min(1 << 20, 600 + int(chance.lognormvariate(10, 1.5))) for _ in range(files)]
    requests = chance.choices(range(files), [rank**-0.6 for rank in range(1, files + 1)], k=3 * files)
    room = sum(sizes) // 3
    cache = ordinary.OrdinaryCache(lambda: room)
    for file in requests:
        cache.read([], Representation(f"/{file}", "", "tag", sizes[file], [], 0, 60), 0, 0, is_first=False)
    exact = exact_lru.bytes_pulled(requests, sizes, room)
    assert cache.pulled_bytes / PACKETS == pytest.approx(exact, rel=error)
    assert len(cache.contents().sampled) + len(cache.contents().recent) <= 2200


async def deployment(room, edges=1):
    link = await SimulatedDeployment(edges=edges).start()
    await link.hub.app.place(placement(edges, {}, room))
    await asyncio.sleep(2)
    return link


async def pulled(link):
    """In units of 100 kB, which the heads are too small to show in."""
    await asyncio.sleep(2)
    return round((await link.status()).ordinary_bytes / PACKETS / 100_000, 1)


@simulated
async def test_freshness_changes_and_private_replies_count():
    link = await deployment(10_000_000)
    minute = {"Cache-Control": "max-age=60"}
    link.site.put("/validated", 100_000, minute)
    link.site.put("/unvalidated", 200_000, minute, has_etag=False)
    link.site.put("/private", 400_000, {"Cache-Control": "private"})
    link.site.put("/changed", 800_000, minute)
    requests = [(0, path) for path in link.site.pages]
    await link.at_once(requests)
    assert await pulled(link) == 15
    await link.at_once(requests)
    assert await pulled(link) == 15 + 4
    await asyncio.sleep(60)
    link.site.put("/changed", 800_000, minute)
    await link.at_once(requests)
    assert await pulled(link) == pytest.approx(19 + 2 + 4 + 8, abs=0.11)


@simulated
async def test_only_the_slices_that_a_client_takes_count():
    link = await deployment(100_000_000)
    link.site.put("/film", 20 << 20)
    client = await link.edges[0].connect()
    await client.begin("/film")
    await asyncio.sleep(1)
    client.close()
    abandoned = await pulled(link)
    assert 10 < abandoned < 40
    await link.fetch(0, "/film", {"Range": "bytes=10000000-10500000"})
    assert await pulled(link) - abandoned == pytest.approx(21, abs=0.11)


@simulated
async def test_the_room_counts_and_a_restart_forgets_nothing():
    link = await deployment(250_000)
    for path in "abc":
        link.site.put(f"/{path}", 100_000)
    for path in "abacb":
        await link.fetch(0, f"/{path}")
    assert await pulled(link) == 4
    await link.edges[0].stop()
    await link.edges[0].start()
    await link.edges[0].ready()
    for path in "cba":
        await link.fetch(0, f"/{path}")
    assert await pulled(link) == 5


@simulated
async def test_the_status_says_when_the_hub_sends_more():
    link = await deployment(10_000_000)
    link.site.put("/file", 300_000)
    await link.fetch(0, "/file")
    await asyncio.sleep(2)
    assert not wording.sections(await link.status())[0].is_trouble
    link.edges[0].route.loss = 0.5
    for number in range(4):
        link.site.put(f"/{number}", 300_000)
        await link.fetch(0, f"/{number}")
    await asyncio.sleep(2)
    section = wording.sections(await link.status())[0]
    assert section.is_trouble
    assert " times the " in section.lead


def test_a_repeated_report_counts_once_and_an_earlier_release_not_at_all():
    new, old = EdgeActivity(), EdgeActivity()
    for total in (700, 800, 800, 30):
        new.note(ReceiverReport(ordinary_bytes=total))
        old.note(ReceiverReport())
    assert (new.ordinary_bytes, new.is_uncounted) == (130, False)
    assert (old.ordinary_bytes, old.is_uncounted) == (0, True)
