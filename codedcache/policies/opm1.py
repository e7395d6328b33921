"""Method 1 of arXiv:2603.07292."""

from codedcache.policies._prefix import PrefixPolicy


class MergedHistory(PrefixPolicy):
    """The candidate with the lowest rate on the last H rounds merged into one."""

    merges = True
