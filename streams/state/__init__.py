"""What a worker knows about its input partitions, and how that is saved and recovered."""
