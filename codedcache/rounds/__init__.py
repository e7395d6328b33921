"""From a stream of requests to closed rounds, whose files are numbers."""
