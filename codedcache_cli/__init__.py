"""The `codedcache` command."""
