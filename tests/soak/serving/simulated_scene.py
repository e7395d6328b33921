"""The soak on simulated time, over a link with delay, loss and reordering. Use it within `run`."""

import asyncio
from contextlib import contextmanager

from codedcache import Settings
from codedcache_serve.net.http1 import BadMessageError
from tests.codedcache_serve.support.simulated.deployment import SimulatedDeployment
from tests.codedcache_serve.support.simulated.loop import now, running_loop, until
from tests.codedcache_serve.support.simulated.worker import SimulatedWorker
from tests.soak.serving.load import Load, next_request
from tests.soak.serving.scene import CACHE_KILOBYTES, EDGES, ORIGIN_TIMEOUT, Scene

_CLIENTS_PER_EDGE = 4
"""With two, stripes gain so little that under some seeds the worker keeps all files whole."""
_WAVE_SECONDS = 1
"""The clients ask in waves, so that few requests make rounds that are worth coding."""


def _worker_settings(kilobytes):
    return Settings(edges=EDGES, cache=f"{kilobytes}kB", policies="adaptive")


class SimulatedScene(Scene):
    """Breaks simulated processes."""

    enough = 2

    def __init__(self):
        self._worker = SimulatedWorker(_worker_settings(CACHE_KILOBYTES), delay=0.5)
        link = SimulatedDeployment(
            edges=EDGES,
            link="60Mbit",
            round_trip=0.05,
            loss=0.01,
            shared_loss=0.005,
            reordering=0.01,
            repeats=0.01,
            worker=self._worker,
            origin_timeout=ORIGIN_TIMEOUT,
            mtu=9000,
        )
        super().__init__(running_loop().new_random(), link, link.site, Load(link.site))
        self._is_done = False
        self._clients = []

    async def start(self):
        """Return once the edges decode."""
        await self.link.start()
        for edge in self.link.edges:
            for client in range(_CLIENTS_PER_EDGE):
                asking = self._keep_asking(edge, f"{edge.folder.name}/{client}", running_loop().new_random())
                self._clients.append(edge.clients.start(asking))
        await until(lambda: self.load.ways["coded"], 600)
        return self

    async def finish(self):
        """Wait for the replies that are under way. One that hangs ends as a wrong one."""
        self._is_done = True
        await asyncio.gather(*self._clients)

    async def until(self, condition, seconds=90):
        await until(condition, seconds, every=0.1)

    async def learns(self):
        """After thousands of rounds a placement may stay for minutes, so a newer one is no sign."""
        played = len(self._worker.rows)
        await self.until(lambda: len(self._worker.rows) > played)
        await self.until(lambda: self.placement_round() == self._worker.engine.placement()["round"])

    async def kill(self, server):
        await server.kill()

    async def restart(self, server):
        await server.start()

    @contextmanager
    def frozen(self, server):
        server.process.freeze()
        try:
            yield
        finally:
            server.process.thaw()

    @contextmanager
    def full_disk(self, server):
        server.process.has_full_disk = True
        try:
            yield
        finally:
            server.process.has_full_disk = False

    def lose_worker(self):
        self._worker.awake.clear()

    def ensure_worker(self):
        self._worker.awake.set()

    def set_cache(self, kilobytes):
        self._worker.reconfigure(_worker_settings(kilobytes))

    async def _keep_asking(self, edge, user, chance):
        while not self._is_done:
            request, reply = next_request(chance, user), None
            try:
                reply = await edge.fetch(request.path, request.headers)
            except TimeoutError:
                self.load.note_hang(edge, request)
            except (ConnectionError, BadMessageError):
                pass
            self.load.judge(edge, request, reply)
            await asyncio.sleep(_WAVE_SECONDS - now() % _WAVE_SECONDS)
