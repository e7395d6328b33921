"""From the paths that a user names to blocks of whole UTF-8 lines."""
