"""Other tools, each run as its users would run it. They come with the `peers` extra."""
