# One HOST:PORT for each worker. Prometheus reads this file again when it changes.
- targets:
    - worker:6066
