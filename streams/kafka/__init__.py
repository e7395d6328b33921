"""Talking to Kafka: connections, fetches, and every use of Faust's and aiokafka's private names."""
