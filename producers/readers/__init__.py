"""Read logs and catalogs."""
