"""Put a log's requests in replay order, in bounded memory."""
