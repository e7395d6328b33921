"""What a worker shows of itself: health, Prometheus series and the live page's data."""
