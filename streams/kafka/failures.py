"""What to say when Kafka turns us away."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from aiokafka.errors import (
    ClusterAuthorizationFailedError,
    GroupAuthorizationFailedError,
    KafkaError,
    TopicAuthorizationFailedError,
)

from codedcache.errors import CodedCacheError
from streams.kafka.tokens import TokenError

WRITE_DENIED = (TopicAuthorizationFailedError, ClusterAuthorizationFailedError)
"""A producer that may write to no topic at all gets the second as it starts."""


class UnreachableError(CodedCacheError):
    """Waiting may help."""


class MissingRightError(CodedCacheError):
    def __init__(self, right: str, name: str, kind: str = "topic") -> None:
        super().__init__(f"Kafka's ACLs do not give this user {right} on the {kind} {name}")


def missing_read_right(error: BaseException) -> MissingRightError | None:
    """For a consumer's error. It names the topic or the group, and Read is all that a consumer needs."""
    if isinstance(error, TopicAuthorizationFailedError | GroupAuthorizationFailedError) and error.args:
        kind = "topic" if isinstance(error, TopicAuthorizationFailedError) else "group"
        return MissingRightError("Read", getattr(error.args[0], "topic", error.args[0]), kind)
    return None


@contextmanager
def writing_to(topic: str) -> Iterator[None]:
    """aiokafka's errors name neither the topic nor the right."""
    try:
        yield
    except WRITE_DENIED as error:
        raise MissingRightError("Write", topic) from error
    except KafkaError as error:
        raise type(error)(f"cannot write to {topic}") from error


def refused_login(error: BaseException) -> str | None:
    error = _root(error)
    if isinstance(error, TokenError):
        return str(error.args[0])
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); name its authority with --tls-ca"
    if "Authentication" in f"{error!r}" or "SaslMechanism" in f"{error!r}":
        return "it refused the SASL mechanism, user name or password"
    return None


def why_unreachable(error: BaseException) -> str:
    if refusal := refused_login(error):
        return refusal
    error = _root(error)
    if isinstance(error, ConnectionRefusedError) or "Connect call failed" in str(error):
        return "connection refused; start one with `codedcache broker`, or name yours with --broker"
    if isinstance(error, KafkaError | ssl.SSLError | ConnectionError | EOFError):
        return "it closed the connection; check the port, and the TLS and SASL settings"
    return str(error)


def _root(error: BaseException) -> BaseException:
    while isinstance(error, KafkaError) and not isinstance(error, TokenError) and error.__cause__:
        error = error.__cause__
    return error
