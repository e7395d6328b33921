"""One module per subcommand, named after it. Each defines `command`: a function, or a Typer group.

`--help` imports them all, so they import numpy, numba, polars and Kafka clients inside their functions.
"""
