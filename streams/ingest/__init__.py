"""From Kafka records to requests: which cell they belong to, and whether they count."""
