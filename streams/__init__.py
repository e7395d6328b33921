"""The Faust app, its topics and its checkpoints, and the local broker."""
