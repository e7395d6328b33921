"""From written times and numbers to their values, without guessing."""
