"""Logs in which each line stands alone: servers' text formats, JSON, and what is wrapped round them."""
