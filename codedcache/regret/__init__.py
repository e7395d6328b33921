"""How well a policy did: the references that it is held against, and the totals of a run."""
