"""Reading a log as it grows, and going on after a restart."""
