"""The striped scheme behind `--edges`: a fixed set of caches, scored in what is really sent."""
