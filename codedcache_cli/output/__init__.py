"""What the commands print and write: text for people, result files and logs."""
