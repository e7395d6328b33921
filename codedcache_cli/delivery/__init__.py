"""The files that `codedcache delivery` reads: placements, demands and the library's folder."""
