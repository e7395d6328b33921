"""Requests before they are cut into rounds: what the readers, the generators and the worker all make."""
