import dataclasses
import signal

from streams.broker import children
from tests.helpers import refusal, run


def test_a_stream_over_sasl_with_tls(secure, rig_on, traffic_on):
    plain, address, authority, password = secure.plain, secure.address, secure.authority, secure.password
    rig, env = rig_on(plain), {"CODEDCACHE_SASL_USERNAME": "app", "CODEDCACHE_SASL_PASSWORD": password}
    rig.create_requests()
    traffic = traffic_on(rig, ["default"])
    # The first bootstrap server is down.
    flags = ["--broker", f"127.0.0.1:{children.free_port()},{address}", "--tls-ca", authority]
    credentials = dataclasses.replace(
        rig.cluster, tls_ca=authority, sasl_username="app", sasl_password=password
    )
    assert password not in repr(credentials)

    first = rig.worker(*traffic.flags, *flags, "--sasl-mechanism=PLAIN", "--verbose", env=env).ready()
    traffic.send(410)
    traffic.wait()
    first.stop(signal.SIGKILL)
    traffic.send(410)
    second = rig.worker(
        *traffic.flags, *flags, "--sasl-mechanism=scram-sha-512", "--verbose", env=env
    ).ready()

    traffic.assert_exactly_once()
    assert password not in first.log + second.log
    printed = run("tail", "metrics", *rig.flags, *flags, env=env).stdout
    assert len(printed.splitlines()) == len(rig.outputs("metrics"))
    assert "Published 1" in run("replay", "-", *rig.flags, *flags, env=env, input="file\nf1\n").stdout


def test_each_way_to_be_turned_away_is_named(secure):
    address, authority = secure.address, secure.authority
    env = {"CODEDCACHE_SASL_USERNAME": "app", "CODEDCACHE_SASL_PASSWORD": "a-wrong-password"}
    tail = ("tail", "metrics", "--broker", address)

    wrong_password = refusal(*tail, "--tls-ca", authority, env=env)
    assert "user name or password" in wrong_password
    assert "a-wrong-password" not in wrong_password
    assert "--tls-ca" in refusal(*tail, "--tls", env=env)
    assert "TLS and SASL" in refusal(*tail)
    assert "CODEDCACHE_SASL_PASSWORD" in refusal(*tail, "--sasl-mechanism", "PLAIN")
