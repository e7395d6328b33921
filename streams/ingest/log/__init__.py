"""`--format log`: records as servers and shippers write them, with native ones in between."""
