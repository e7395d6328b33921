"""The worker as a process: starting, watching, restarting and stopping the app."""
