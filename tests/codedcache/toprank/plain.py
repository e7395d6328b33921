"""Algorithm 1 as the paper prints it, in whole-matrix numpy. The tuned kernel must equal it."""

import math

import numpy as np

C = 4 * math.sqrt(2 / math.pi) / math.erf(math.sqrt(2))


class PlainTopRank:
    def __init__(self, files: int, delta: float) -> None:
        self.delta = delta
        self.lead = np.zeros((files, files), np.int64)
        self.games = np.zeros((files, files), np.int64)
        self.beats = np.zeros((files, files), np.bool_)
        self.levels = np.zeros(files, np.int64)

    def play(self, counts: np.ndarray) -> None:
        for step in range(1, int(counts.max()) + 1):
            active = (counts >= step).astype(np.int64)
            outcome = (self.levels[:, None] == self.levels[None, :]) * (active[:, None] - active[None, :])
            self.lead += outcome
            self.games += np.abs(outcome)
            games = np.maximum(self.games, 1)
            threshold = np.sqrt(2 * games * np.log(C * np.sqrt(games) / self.delta))
            self.beats |= (self.lead >= threshold) & (self.games > 0)
            self.peel()

    def peel(self) -> None:
        remaining = np.ones(len(self.levels), np.bool_)
        level = 0
        while remaining.any():
            unbeaten = remaining & ~self.beats[remaining].any(axis=0)
            self.levels[unbeaten] = level
            remaining &= ~unbeaten
            level += 1
