"""The policy `adaptive`: requests become votes, votes a forecast, and the forecast a placement."""

from codedcache.policies.adaptive.policy import Adaptive as Adaptive
