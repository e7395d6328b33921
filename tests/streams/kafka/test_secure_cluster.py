import dataclasses
import signal
import subprocess

import pytest

from streams.broker import children
from tests.helpers import refusal, run

PASSWORD = "correct-horse-battery"
MODULES = "org.apache.kafka.common.security"
PLAIN_LOGIN = f'{MODULES}.plain.PlainLoginModule required user_app="{PASSWORD}";'


@pytest.fixture(scope="module")
def secure(start_broker, tmp_path_factory):
    """A broker with a second listener for SASL over TLS: its plain address, the secure one, and its CA."""
    folder = tmp_path_factory.mktemp("tls")
    key, certificate, both = folder / "key.pem", folder / "certificate.pem", folder / "both.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=kafka -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    both.write_text(key.read_text() + certificate.read_text())
    port, listener = children.free_port(), "listener.name.sasl_ssl"
    broker = start_broker(
        secure_port=port,
        properties={
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": str(both),
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
            f"{listener}.plain.sasl.jaas.config": PLAIN_LOGIN,
            f"{listener}.scram-sha-512.sasl.jaas.config": f"{MODULES}.scram.ScramLoginModule required;",
        },
    )
    broker.run_tool(
        *("kafka.admin.ConfigCommand", "--bootstrap-server", broker.address, "--alter", "--user", "app"),
        *("--add-config", f"SCRAM-SHA-512=[password={PASSWORD}]"),
    )
    yield broker.address, f"127.0.0.1:{port}", certificate
    broker.stop(patience=0)


def test_a_stream_over_sasl_with_tls(secure, rig_on, traffic_on):
    plain, address, authority = secure
    rig, env = rig_on(plain), {"CODEDCACHE_SASL_USERNAME": "app", "CODEDCACHE_SASL_PASSWORD": PASSWORD}
    rig.create_requests()
    traffic = traffic_on(rig, ["default"])
    # The first bootstrap server is down.
    flags = ["--broker", f"127.0.0.1:{children.free_port()},{address}", "--tls-ca", authority]
    credentials = dataclasses.replace(
        rig.cluster, tls_ca=authority, sasl_username="app", sasl_password=PASSWORD
    )
    assert PASSWORD not in repr(credentials)

    first = rig.worker(*traffic.flags, *flags, "--sasl-mechanism=PLAIN", "--verbose", env=env).ready()
    traffic.send(410)
    traffic.wait()
    first.stop(signal.SIGKILL)
    traffic.send(410)
    second = rig.worker(
        *traffic.flags, *flags, "--sasl-mechanism=scram-sha-512", "--verbose", env=env
    ).ready()

    traffic.assert_exactly_once()
    assert PASSWORD not in first.log + second.log
    printed = run("tail", "metrics", *rig.flags, *flags, env=env).stdout
    assert len(printed.splitlines()) == len(rig.outputs("metrics"))
    assert "Published 1" in run("replay", "-", *rig.flags, *flags, env=env, input="file\nf1\n").stdout


def test_each_way_to_be_turned_away_is_named(secure):
    _, address, authority = secure
    env = {"CODEDCACHE_SASL_USERNAME": "app", "CODEDCACHE_SASL_PASSWORD": "a-wrong-password"}
    tail = ("tail", "metrics", "--broker", address)

    wrong_password = refusal(*tail, "--tls-ca", authority, env=env)
    assert "user name or password" in wrong_password
    assert "a-wrong-password" not in wrong_password
    assert "--tls-ca" in refusal(*tail, "--tls", env=env)
    assert "TLS and SASL" in refusal(*tail)
    assert "CODEDCACHE_SASL_PASSWORD" in refusal(*tail, "--sasl-mechanism", "PLAIN")
