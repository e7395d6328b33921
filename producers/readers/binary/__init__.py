"""Logs that are not text. They give the same frames of fields as `formats`, with a row as a line."""
