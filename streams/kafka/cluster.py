"""How to reach a Kafka cluster, and what to say when that fails."""

import asyncio
import logging
import re
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from codedcache.errors import CodedCacheError, InputError
from codedcache.wire import DEFAULT_BROKER, DEFAULT_PREFIX, Topics

CONNECT_SECONDS = 5
SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")

_ADDRESS = re.compile(r"(?:kafka://)?(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?")


class UnreachableError(CodedCacheError):
    pass


@dataclass(frozen=True)
class Cluster:
    broker: str = DEFAULT_BROKER
    """One or more HOST:PORT, comma-separated."""
    prefix: str = field(default=DEFAULT_PREFIX, kw_only=True)
    tls: bool = field(default=False, kw_only=True)
    """Implied by any of the three files below."""
    tls_ca: Path | None = field(default=None, kw_only=True)
    tls_cert: Path | None = field(default=None, kw_only=True)
    tls_key: Path | None = field(default=None, kw_only=True)
    tls_key_password: str | None = field(default=None, kw_only=True, repr=False)
    sasl_mechanism: str | None = field(default=None, kw_only=True)
    sasl_username: str | None = field(default=None, kw_only=True)
    sasl_password: str | None = field(default=None, kw_only=True, repr=False)

    @property
    def topics(self) -> Topics:
        return Topics(self.prefix)

    @property
    def servers(self) -> list[str]:
        servers = []
        for address in self.broker.split(","):
            found = _ADDRESS.fullmatch(address.strip())
            if not found or not 0 < int(found[2] or 9092) < 65536:
                # The address is not echoed: it might hold a password.
                raise InputError("broker must be HOST:PORT, or several of them separated by commas")
            servers.append(f"{found[1]}:{found[2] or 9092}")
        return servers

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client, and for `producers.Publisher`."""
        context = self._tls_context()
        options = {"security_protocol": "SSL" if context else "PLAINTEXT", "ssl_context": context}
        if self.sasl_mechanism is None and self.sasl_username is None:
            return options
        mechanism = (self.sasl_mechanism or "PLAIN").upper()
        if mechanism not in SASL_MECHANISMS:
            raise InputError(f"sasl-mechanism must be one of {', '.join(SASL_MECHANISMS)}, not {mechanism!r}")
        if not self.sasl_username or not self.sasl_password:
            raise InputError("SASL needs both CODEDCACHE_SASL_USERNAME and CODEDCACHE_SASL_PASSWORD")
        return options | {
            "security_protocol": "SASL_SSL" if context else "SASL_PLAINTEXT",
            "sasl_mechanism": mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
        }

    def _tls_context(self) -> ssl.SSLContext | None:
        files = [path for path in (self.tls_ca, self.tls_cert, self.tls_key) if path]
        if not self.tls and not files:
            return None
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key, self.tls_key_password or "")
        except OSError as error:
            cause = error.strerror
            if isinstance(error, ssl.SSLError):
                cause = "not PEM, or the key is another certificate's or needs CODEDCACHE_TLS_KEY_PASSWORD"
            raise InputError(f"cannot load {', '.join(map(str, files))} for TLS: {cause}") from error
        return context

    @asynccontextmanager
    async def admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        """Connect within seconds or say why not. A Kafka error inside the block becomes one line too."""
        admin = await self._connect()
        try:
            yield admin
        except KafkaError as error:
            raise UnreachableError(f"Kafka at {self.broker} failed a request: {error}") from error
        finally:
            await admin.close()

    @asynccontextmanager
    async def consumer(self) -> AsyncIterator[AIOKafkaConsumer]:
        """A consumer outside any group."""
        consumer = AIOKafkaConsumer(
            bootstrap_servers=await self.answering_first(),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            **self.client_options(),
        )
        try:
            await consumer.start()
            yield consumer
        finally:
            await consumer.stop()

    async def answering_first(self) -> list[str]:
        """The servers that accept a connection now. Clients try them in turn; a silent one would stall."""

        async def knock(server: str) -> None:
            host, _, port = server.rpartition(":")
            _, writer = await asyncio.open_connection(host.strip("[]"), int(port))
            writer.close()

        servers = self.servers
        if len(servers) == 1:
            return servers
        knocks = (asyncio.wait_for(knock(server), CONNECT_SECONDS / 2) for server in servers)
        answers = await asyncio.gather(*knocks, return_exceptions=True)
        return [server for server, error in zip(servers, answers, strict=True) if error is None] or servers

    async def _connect(self) -> AIOKafkaAdminClient:
        admin = AIOKafkaAdminClient(bootstrap_servers=await self.answering_first(), **self.client_options())
        # aiokafka logs the cause of a failed bootstrap, and raises an error that lacks it.
        listener, log = _LastError(), logging.getLogger("aiokafka")
        log.addHandler(listener)
        try:
            await asyncio.wait_for(admin.start(), CONNECT_SECONDS)
        except (KafkaError, OSError) as error:
            await admin.close()
            raise UnreachableError(
                f"cannot reach Kafka at {self.broker}: {_cause(listener.error or error)}"
            ) from None
        finally:
            log.removeHandler(listener)
        return admin


class _LastError(logging.Handler):
    error: BaseException | None = None

    def emit(self, record: logging.LogRecord) -> None:
        for argument in record.args or ():
            if isinstance(argument, BaseException):
                self.error = argument


def _cause(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); name its authority with --tls-ca"
    if isinstance(error, TimeoutError):
        return f"no answer in {CONNECT_SECONDS} s"
    if isinstance(error, ConnectionRefusedError) or "Connect call failed" in str(error):
        return "connection refused; start one with `codedcache broker`, or name yours with --broker"
    if "Authentication" in f"{error!r}" or "SaslMechanism" in f"{error!r}":
        return "it refused the SASL mechanism, user name or password"
    if isinstance(error, KafkaError | ssl.SSLError | ConnectionResetError):
        return "it closed the connection; check the port, and the TLS and SASL settings"
    return str(error)
