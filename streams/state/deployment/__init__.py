"""A deployment's settings: their revisions, where they are stored, and who may change them."""
