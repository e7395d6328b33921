"""A local Apache Kafka node, for the demo, the tests and trying things out."""
