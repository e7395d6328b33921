"""How well a policy did: the totals of a run, and the best fixed group that it is held against."""
