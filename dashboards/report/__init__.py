"""`codedcache report`: rows in, a page and figures out."""
