"""The parts of `codedcache delivery`: the files that it reads, and the check of a log."""
