"""Method 2 of arXiv:2603.07292."""

from codedcache.policies._prefix import PrefixPolicy


class HistoryVote(PrefixPolicy):
    """Each of the last H rounds votes for the candidate that would have served it best."""

    merges = False
