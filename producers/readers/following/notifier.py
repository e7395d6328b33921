"""Pass on what a reader skips while it runs, without repeating it at every line."""

import time
from collections.abc import Callable

from producers.readers.skip_report import SkipReport

NOTE_SECONDS = 60


class Notifier:
    def __init__(self, skips: SkipReport, on_note: Callable[[str], None]) -> None:
        self._skips, self._on_note = skips, on_note
        self._told: list[str] = []
        self._due = 0.0

    def tell(self, *, now: bool = False) -> None:
        notes = self._skips.notes()
        if now or len(notes) > len(self._told) or time.monotonic() > self._due:
            for note in notes:
                if note not in self._told:
                    self._on_note(note)
            self._told, self._due = notes, time.monotonic() + NOTE_SECONDS
