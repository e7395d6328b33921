"""From lines to a frame of text fields: one parser for each format, and telling them apart."""
