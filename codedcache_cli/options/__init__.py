"""The flags that several commands share, one dataclass to a topic."""
