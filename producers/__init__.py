"""Sources of requests: log readers, workload generators and the Kafka publisher."""
