"""What the faults act on: a worker, a hub and its edges, under load."""

from collections import Counter

EDGES = 4
CACHE_KILOBYTES = 600
ORIGIN_TIMEOUT = 2


class Scene:
    """The checks that real processes and simulated ones share. A subclass has the means to break things."""

    enough = 30
    """So many replies show that an edge serves."""

    def __init__(self, chance, link, site, load):
        self.chance = chance
        self.link = link
        self.site = site
        self.load = load

    async def until(self, condition, seconds=90):
        raise NotImplementedError

    async def learns(self):
        """Wait for a sign that rounds reach the worker, and that its placements reach the hub."""
        raise NotImplementedError

    def any_edge(self):
        return self.chance.choice(self.link.edges)

    async def serves(self, *, but=None, times=1):
        """Wait until each edge has given enough new replies, so many times over."""
        before = Counter(self.load.served)
        edges = [edge for edge in self.link.edges if edge is not but]
        replies = times * self.enough
        await self.until(lambda: min(self.load.served[edge] - before[edge] for edge in edges) >= replies)

    async def fails(self):
        """Wait until some clients have met the fault."""
        before = self.load.ways["failed"]
        await self.until(lambda: self.load.ways["failed"] > before + self.enough // 6)

    async def troubles_the_hub(self):
        """Wait until the hub has met the fault some times. Stale replies may hide it from the clients."""
        before = self._failures_at_the_hub()
        await self.until(lambda: self._failures_at_the_hub() > before + self.enough // 6)

    async def require_sound(self):
        """All parts work, the hub follows its worker, and no client has had a wrong byte or a hang."""
        await self.serves()
        await self.learns()
        assert not self.load.wrongs, self.load.wrongs
        assert not self.link.has_tracebacks(), self.link.logs()

    def _failures_at_the_hub(self):
        return self.link.hub.total("codedcache_hub_failures_total")

    def placement_round(self):
        return self.link.hub.total("codedcache_hub_placement_round")
