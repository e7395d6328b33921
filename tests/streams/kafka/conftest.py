import base64
import json
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from streams.broker import children

MODULES = "org.apache.kafka.common.security"
LISTENER = "listener.name.sasl_ssl"


@dataclass
class Secure:
    plain: str
    """The address at which anything is allowed."""
    address: str
    authority: Path
    logs: Path
    password = "correct-horse-battery"
    limit = 100_000

    @staticmethod
    def token(user, seconds=600):
        """An unsigned JWT, which Kafka's built-in validator takes."""
        parts = {"alg": "none"}, {"sub": user, "exp": time.time() + seconds}
        return "".join(
            base64.urlsafe_b64encode(json.dumps(p).encode()).decode().rstrip("=") + "." for p in parts
        )


@pytest.fixture(scope="module")
def secure(start_broker, tmp_path_factory):
    """A broker like a managed one: SASL over TLS, ACLs, small records, and a tuning that it refuses."""
    folder = tmp_path_factory.mktemp("tls")
    key, certificate, both = folder / "key.pem", folder / "certificate.pem", folder / "both.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=kafka -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    both.write_text(key.read_text() + certificate.read_text())
    port, password = children.free_port(), Secure.password
    logins = {
        "plain": f'plain.PlainLoginModule required user_app="{password}"',
        "scram-sha-512": "scram.ScramLoginModule required",
        "oauthbearer": 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker"',
    }
    broker = start_broker(
        secure_port=port,
        properties={
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": str(both),
            "sasl.enabled.mechanisms": ",".join(logins).upper(),
            **{
                f"{LISTENER}.{name}.sasl.jaas.config": f"{MODULES}.{login};" for name, login in logins.items()
            },
            # This makes the broker close a connection whose token has expired.
            f"{LISTENER}.oauthbearer.connections.max.reauth.ms": "3600000",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:app",
            "message.max.bytes": str(Secure.limit),
            # No topic may then have a min.compaction.lag.ms above it.
            "log.cleaner.max.compaction.lag.ms": "600000",
        },
    )
    broker.run_tool(
        *("kafka.admin.ConfigCommand", "--bootstrap-server", broker.address, "--alter", "--user", "app"),
        *("--add-config", f"SCRAM-SHA-512=[password={password}]"),
    )
    yield Secure(broker.address, f"127.0.0.1:{port}", certificate, broker.log.parent / "kafka")
    broker.stop(patience=0)
