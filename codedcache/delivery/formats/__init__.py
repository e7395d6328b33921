"""What server and users must agree on: placements, chunks, and the bytes of caches and broadcasts."""
