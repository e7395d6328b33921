"""OAUTHBEARER tokens. aiokafka asks for one at each new connection, from any of our threads."""

import asyncio
import base64
import os
import re
import shlex
import signal
import subprocess
import threading
import time
from pathlib import Path

import orjson
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaError

from codedcache.errors import InputError

COMMAND_SECONDS = 30
REUSED_SHARE = 0.5
"""A command's token serves new connections for this share of the life that it had left."""
OPAQUE_REUSE_SECONDS = 5
"""Or for this long, if it does not say when it expires."""


class TokenError(KafkaError):  # type: ignore[misc]
    """To aiokafka a failed connection, which it tries again. The message never holds the token."""

    retriable = True


class TokenFile(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, path: Path) -> None:
        self._path = path

    async def token(self) -> str:
        try:
            return _checked(await asyncio.to_thread(Path(self._path).read_bytes), str(self._path))
        except OSError as error:
            raise TokenError(f"cannot read the token in {self._path}: {error.strerror}") from error


class TokenCommand(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, command: str) -> None:
        try:
            self._program, *self._arguments = shlex.split(command)
        except ValueError as error:
            raise InputError("--sasl-token-command is empty or has an unclosed quote") from error
        self._lock, self._token, self._renew_at = threading.Lock(), "", 0.0

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def _current(self) -> str:
        with self._lock:
            if time.time() >= self._renew_at:
                self._token = _checked(self._run(), f"the output of {self._program}")
                self._renew_at = time.time() + _reuse_seconds(self._token)
            return self._token

    def _run(self) -> bytes:
        # Its arguments and its output may hold secrets, so no message shows them.
        try:
            result = subprocess.run(
                [self._program, *self._arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=COMMAND_SECONDS,
                # A worker blocks the signals that stop it, and a child would inherit that.
                preexec_fn=(lambda: signal.pthread_sigmask(signal.SIG_SETMASK, ()))
                if os.name == "posix"
                else None,
            )
        except OSError as error:
            raise TokenError(f"cannot run the token command {self._program}: {error.strerror}") from None
        except subprocess.TimeoutExpired:
            raise TokenError(f"the token command {self._program} took over {COMMAND_SECONDS} s") from None
        if result.returncode:
            raise TokenError(f"the token command {self._program} ended with status {result.returncode}")
        return result.stdout


def _checked(text: bytes, source: str) -> str:
    if not re.fullmatch(rb"[!-~]+", token := text.strip()):
        raise TokenError(f"{source} must be one token, and nothing else")
    return token.decode()


def _reuse_seconds(token: str) -> float:
    try:
        claims = orjson.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        return (float(claims["exp"]) - time.time()) * REUSED_SHARE
    except (LookupError, ValueError, TypeError):
        return OPAQUE_REUSE_SECONDS
