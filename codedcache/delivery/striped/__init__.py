"""Real bytes under a placement for edges. Everything here works in pieces, whatever a file's size."""
