"""A cell as a worker holds it: the engine's stages, and the counts that go with serving it."""

import time

from codedcache.cell import Cell
from codedcache.compiled.arrays import State
from codedcache.settings import Settings
from streams.state.history import History


class ServedCell:
    def __init__(self, settings: Settings, name: str) -> None:
        self.name = name
        self.stages = Cell(settings, name)
        self.history = History(settings.policies)
        self.requests = 0
        """Requests accepted, those in open rounds included."""
        self.placed_since = 0
        """The round of the last placement given out, or 0."""
        self.revision = 0
        """Rises whenever the state changes. It and the clock below stay out of checkpoints."""
        self.last_heard = time.monotonic()

    def state(self) -> State:
        return {
            "stages": self.stages.state(),
            "history": self.history.state(),
            "requests": self.requests,
            "placed_since": self.placed_since,
        }

    def restore(self, state: State) -> None:
        self.stages.restore(state["stages"])
        self.history.restore(state["history"])
        self.requests, self.placed_since = state["requests"], state["placed_since"]
