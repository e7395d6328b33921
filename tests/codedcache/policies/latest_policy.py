from codedcache import Policy


class LatestRound(Policy):
    """The files that the last round asked for."""

    def next_group(self, round_, ranking):
        return round_.files

    def state(self):
        return {}

    def restore(self, state):
        pass
