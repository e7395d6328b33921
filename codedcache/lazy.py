"""Export names that load on first use: numba, polars and aiokafka take longer to import than `--help` may."""

import ast
from collections.abc import Callable
from importlib import import_module
from inspect import getsource


def lazy_exports(package: str) -> Callable[[str], object]:
    """A `__getattr__` that carries out the imports under the package's `if TYPE_CHECKING`."""

    def load(name: str) -> object:
        module = import_module(package)
        for node in ast.walk(ast.parse(getsource(module))) if name in module.__all__ else ():
            if isinstance(node, ast.ImportFrom) and any(alias.name == name for alias in node.names):
                return getattr(import_module(node.module or package), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load
