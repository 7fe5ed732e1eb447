"""TLS, passwords and crowds, against OpenSSL, Mosquitto and Prometheus."""

import base64
import http.client
import resource
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from harness import free_port, gaugewatch, run, wait_for

UPS = "devices: [{name: ups, board: x1202, interval: 100ms, emulate: true}]\n"
PASSWORD = "hunter2"
# libxcrypt's hash of it, at cost 7.
HASH = "$2y$07$Gaugewatch0Gaugewatch.DxRKw8CRMyagCtjMidvCdQ3wIF0DBLq"


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """Two authorities, `ours` and `theirs`, each with a certificate for 127.0.0.1."""
    folder = tmp_path_factory.mktemp("pki")
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    new += ["-nodes", "-days", 2]
    for name in ("ours", "theirs"):
        ca = ["-subj", f"/CN={name}", "-keyout", f"{name}-ca.key", "-out", f"{name}-ca.pem"]
        run(*new, *ca, cwd=folder)
        leaf = ["-subj", "/CN=leaf", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        leaf += ["-CA", f"{name}-ca.pem", "-CAkey", f"{name}-ca.key"]
        leaf += ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
        run(*new, *leaf, cwd=folder)
    return folder


def identity(pki, name):
    return f"cert_file: {pki}/{name}.pem, key_file: {pki}/{name}.key"


def tls_broker(lab, pki, more="allow_anonymous true"):
    files = f"cafile {pki}/ours-ca.pem\ncertfile {pki}/ours.pem\nkeyfile {pki}/ours.key\n"
    return lab.mosquitto(files + more)


def connects(lab, url, keys, env=None):
    agent = lab.agent(f"{UPS}mqtt: {{url: '{url}', {keys}}}", env)
    wait_for(lambda: "connected to" in agent.log() or "no connection" in agent.log(), "a verdict")
    return "connected to" in agent.log()


def status(agent, password=None, context=None):
    host, port = agent.address.split(":")
    if context:
        connection = http.client.HTTPSConnection(host, int(port), timeout=60, context=context)
    else:
        connection = http.client.HTTPConnection(host, int(port), timeout=60)
    token = base64.b64encode(f"ann:{password}".encode()).decode()
    with closing(connection):
        connection.request("GET", "/metrics", headers={"Authorization": f"Basic {token}"})
        return connection.getresponse().status


def test_the_agent_trusts_only_the_right_broker(lab, pki):
    port = tls_broker(lab, pki).port
    url = f"mqtts://127.0.0.1:{port}"
    assert connects(lab, url, f"tls: {{ca_file: {pki}/ours-ca.pem}}")
    assert connects(lab, url, "node: a", {"SSL_CERT_FILE": f"{pki}/ours-ca.pem"})
    assert not connects(lab, url, "node: b", {"SSL_CERT_FILE": f"{pki}/theirs-ca.pem"})
    assert not connects(lab, url, f"tls: {{ca_file: {pki}/theirs-ca.pem}}")
    assert not connects(lab, f"mqtts://localhost:{port}", f"tls: {{ca_file: {pki}/ours-ca.pem}}")


def test_a_broker_that_wants_a_client_certificate_gets_ours(lab, pki):
    broker = tls_broker(lab, pki, "require_certificate true\nuse_identity_as_username true")
    url, ca = f"mqtts://127.0.0.1:{broker.port}", f"ca_file: {pki}/ours-ca.pem"
    assert connects(lab, url, f"tls: {{{ca}, {identity(pki, 'ours')}}}")
    assert not connects(lab, url, f"tls: {{{ca}, {identity(pki, 'theirs')}}}")
    assert not connects(lab, url, f"tls: {{{ca}}}")


def test_the_brokers_password_comes_from_a_file_or_the_environment_and_shows_nowhere(lab):
    folder = lab.new_folder("secrets")
    run("mosquitto_passwd", "-c", "-b", folder / "users", "ann", PASSWORD)
    (folder / "password").write_text(f"{PASSWORD}\r\n")
    broker = lab.mosquitto(f"password_file {folder}/users")
    assert connects(lab, broker.url, f"username: ann, password_file: {folder}/password")
    assert connects(lab, broker.url, "username: ann, password_env: SECRET", {"SECRET": PASSWORD})

    wrong = broker.url.replace("//", "//ann:hunter3@")
    agent = lab.agent(f"{UPS}mqtt: {{url: '{wrong}'}}")
    agent.wait_for_log("refuses the login")
    printed = gaugewatch("check", "--config", agent.config_path).stdout
    assert "hunter3" not in agent.log() + agent.get("/") + agent.get("/metrics") + printed


def test_status_reaches_its_own_agent_over_https_and_no_impostor(lab, pki):
    tls = f"{{{identity(pki, 'ours')}, client_ca_file: {pki}/ours-ca.pem}}"
    agent = lab.agent(f"{UPS}http: {{listen: '127.0.0.1:{free_port()}', tls: {tls}}}")
    as_client = ["--cert-file", pki / "ours.pem", "--key-file", pki / "ours.key"]
    by_config = ["status", "--config", agent.config_path]
    assert "ups*" in gaugewatch(*by_config, *as_client).stdout
    assert "--cert-file" in gaugewatch(*by_config, status=1).stderr

    by_url = ["status", "--url", agent.url, *as_client, "--ca-file"]
    assert "ups*" in gaugewatch(*by_url, pki / "ours-ca.pem").stdout
    assert "not trusted" in gaugewatch(*by_url, pki / "theirs-ca.pem", status=1).stderr

    # What answers at that address now lacks the certificate that the file names.
    agent.config_path.write_text(agent.config_path.read_text().replace("ours.", "theirs."))
    assert "not trusted" in gaugewatch(*by_config, *as_client, status=1).stderr


def test_prometheus_scrapes_over_https_with_a_password_and_strangers_do_not(lab, pki):
    tls = f"{{{identity(pki, 'ours')}, client_ca_file: {pki}/ours-ca.pem}}"
    users = f"{{ann: '{HASH}'}}"
    agent = lab.agent(f"{UPS}http: {{listen: 127.0.0.1:0, tls: {tls}, basic_auth_users: {users}}}")
    files = {"ca_file": "ours-ca.pem", "cert_file": "ours.pem", "key_file": "ours.key"}
    job = {
        "job_name": "gaugewatch",
        "scheme": "https",
        "tls_config": {key: str(pki / file) for key, file in files.items()},
        "basic_auth": {"username": "ann", "password": PASSWORD},
        "static_configs": [{"targets": [agent.address]}],
    }
    lab.prometheus(scrape_configs=[job]).wait_for_query("gaugewatch_up == 1")

    def client(trusts, shows):
        context = ssl.create_default_context(cafile=pki / f"{trusts}-ca.pem")
        if shows:
            context.load_cert_chain(pki / f"{shows}.pem", pki / f"{shows}.key")
        return context

    assert status(agent, PASSWORD, client("ours", "ours")) == 200
    assert status(agent, "hunter3", client("ours", "ours")) == 401
    for context in (client("ours", "theirs"), client("ours", None), client("theirs", "ours"), None):
        with pytest.raises((OSError, http.client.HTTPException)):
            status(agent, PASSWORD, context)


def test_a_key_of_another_certificate_is_refused_by_check(lab, pki):
    path = lab.new_folder("check") / "config.yaml"
    tls = f"{{cert_file: {pki}/ours.pem, key_file: {pki}/theirs.key}}"
    path.write_text(f"{UPS}http:\n  tls: {tls}\n")
    assert "yaml:3: http.tls.key_file" in gaugewatch("check", "--config", path, status=2).stderr


def test_a_flood_of_wrong_passwords_starves_neither_sampling_nor_a_known_scraper(lab):
    http_keys = f"{{listen: 127.0.0.1:0, basic_auth_users: {{ann: '{HASH}'}}}}"
    agent = lab.agent(f"{UPS}http: {http_keys}\ncsv_log: {{folder: logs}}")
    assert status(agent, PASSWORD) == 200

    def rows():
        return (agent.folder / "logs/ups.emulated.csv").read_text().count("\n")

    with ThreadPoolExecutor(60) as pool:
        guesses = [pool.submit(status, agent, f"guess {number}") for number in range(2000)]
        before = wait_for(rows, "the log")
        wait_for(lambda: status(agent, PASSWORD) != 200 or rows() > before + 10, "more samples")
        assert status(agent, PASSWORD) == 200
        assert not all(guess.done() for guess in guesses)
    assert {guess.result() for guess in guesses} == {401, 429}


@pytest.mark.parametrize("sent", [b"", b"GET /metrics HT", b"GET / HTTP/1.1\r\nHost: a\r\n\r\n"])
def test_1000_idle_or_slow_clients_make_no_scrape_fail(lab, sent):
    agent = lab.agent(UPS)
    # systemd's default for a service.
    resource.prlimit(agent.pid, resource.RLIMIT_NOFILE, (1024, 1024))
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4096), most))
    host, port = agent.address.split(":")
    with ExitStack() as crowd:
        for number in range(1000):
            crowd.enter_context(socket.create_connection((host, int(port)))).sendall(sent)
            if number % 50 == 49:
                assert status(agent) == 200
        agent.wait_for_metric("up", 1)


def test_a_client_that_never_finishes_its_request_is_hung_up_on(lab):
    host, port = lab.agent(UPS).address.split(":")
    with socket.create_connection((host, int(port)), timeout=60) as client:
        client.sendall(b"GET /metrics HT")
        assert client.recv(1) == b""
