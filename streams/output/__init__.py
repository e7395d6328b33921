"""The output topics: writing them, and reading them back without repeats."""
