"""The errors that a user can act on."""


class CodedCacheError(Exception):
    """A failure whose one-line message names the cause. The command prints it without a traceback."""


class InputError(CodedCacheError, ValueError):
    """A setting, a request or a file that cannot be used as given."""
