"""`codedcache paper`: the paper's experiments, their figures, and its claims put to the test."""
