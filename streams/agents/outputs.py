"""Where the window agent sends things, and what it sends about placements between rounds."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from streams.agents.learner import new_placement
from streams.output.placement_parts import part_key, split, withdrawal_headers
from streams.state.input_partition import InputPartition
from streams.state.served_cell import Placed, ServedCell
from streams.topics import LARGEST_WRITE


class Outputs(NamedTuple):
    """For each topic, a function that queues a cell's record."""

    placements: Callable[..., None]
    metrics: Callable[..., None]
    rejected: Callable[..., None]
    requests: Callable[..., None]
    """For a record that belongs on another partition, the flush of an idle window, and a control record."""
    send: Callable[[], Awaitable[None]]
    can_forward: Callable[..., bool] = lambda *_record: True
    placement_bytes: int = LARGEST_WRITE

    def place(self, cell: ServedCell) -> None:
        """The cell's placement if it is new, or the end of the last if the first policy has none."""
        if cell.placing is None:
            cell.placed = self.withdraw(cell.name, cell.placed)
        for key, value in new_placement(cell, self.placement_bytes):
            self.placements(cell.name, value, key=key)

    def withdraw(self, name: str, placed: Placed) -> Placed:
        if not placed.round:
            return placed
        headers = withdrawal_headers(placed.round, placed.revision)
        for part in range(placed.parts):
            self.placements(name, None, key=part_key(name, part), headers=headers)
        return placed._replace(withdrawn=True)

    def repeat_placements(self, partition: InputPartition) -> None:
        for name, cell in partition.cells.items():
            if cell.placing == cell.placed[:2]:
                for key, value in split(cell.placement(), self.placement_bytes):
                    self.placements(name, value, key=key)
            elif cell.placed.withdrawn:
                self.withdraw(name, cell.placed)
        for name, former in partition.former.items():
            if former.placed.withdrawn:
                self.withdraw(name, former.placed)
