"""The three Faust agents, one to a module. streams/app.py wires them together."""
