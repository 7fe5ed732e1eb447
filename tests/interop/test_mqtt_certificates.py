"""The certificates that people make with OpenSSL, on a real Mosquitto."""

import re

import pytest
from harness import ROOT, Mosquitto, gaugewatch, run, wait_for

UPS = "devices: [{name: ups, board: x1202, emulate: true}]\n"
NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
FOR_LOOPBACK = "subjectAltName=IP:127.0.0.1,IP:::1"


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")

    def request(name, *options, out="crt"):
        files = ["-keyout", f"{name}.key", "-out", f"{name}.{out}"]
        run("openssl", "req", *NEW_KEY, "-subj", f"/CN={name}", *files, *options, cwd=folder)

    def sign(name, *extensions, days=2, signer=("-CA", "ca.crt", "-CAkey", "ca.key")):
        request(name, out="csr")
        (folder / "extensions").write_text("\n".join(extensions))
        options = ["-days", days, *signer, *(["-extfile", "extensions"] if extensions else [])]
        files = ["-in", f"{name}.csr", "-out", f"{name}.crt"]
        run("openssl", "x509", "-req", *files, *options, cwd=folder)

    request("ca", "-x509")
    request("self", "-x509", "-addext", FOR_LOOPBACK)
    request("self-nameless", "-x509")
    request("self-elsewhere", "-x509", "-addext", "subjectAltName=DNS:elsewhere.test")
    as_authority = "basicConstraints=CA:TRUE"
    sign("self-expired", as_authority, FOR_LOOPBACK, days=-1, signer=("-key", "self-expired.key"))
    sign("issued", FOR_LOOPBACK)
    sign("nameless", "basicConstraints=CA:FALSE")
    sign("v1")
    assert "Version: 1" in run("openssl", "x509", "-text", "-in", folder / "v1.crt").stdout
    return folder


def verdict(lab, certificate, tls, host="127.0.0.1", more=""):
    """The agent's first line about a broker that has `certificate`.crt."""
    settings = f"certfile {certificate}.crt\nkeyfile {certificate}.key\nallow_anonymous true\n"
    broker = lab.keep(Mosquitto(lab.new_folder("mosquitto"), settings + more, host.strip("[]")))
    agent = lab.agent(f"{UPS}mqtt: {{url: 'mqtts://{host}:{broker.port}', tls: {{{tls}}}}}")
    return wait_for(lambda: re.search(r".*mqtts://.*\n", agent.log()), "a verdict")[0]


@pytest.mark.parametrize(
    ("served", "trusted", "expected"),
    [
        ("self", "self", "connected to"),
        ("self-nameless", "self-nameless", "connected to"),
        ("self", "ca", "self-signed, or an authority's own; to trust it, set `tls.ca_file`"),
        ("self-nameless", "self", "set `tls.ca_file`"),
        ("self-elsewhere", "self-elsewhere", "is for other names"),
        ("self-expired", "self-expired", "has expired"),
        ("issued", "self", "an authority that is not trusted"),
        ("nameless", "ca", "it needs subjectAltName=IP:127.0.0.1"),
        ("v1", "ca", "version 1; issue it again as version 3, with a subjectAltName"),
    ],
)
def test_a_certificate_connects_or_is_explained(lab, pki, served, trusted, expected):
    assert expected in verdict(lab, pki / served, f"ca_file: {pki}/{trusted}.crt")


def test_the_url_may_be_an_ipv6_address(lab, pki):
    line = verdict(lab, pki / "issued", f"ca_file: {pki}/ca.crt", host="[::1]")
    assert "connected to mqtts://[::1]:" in line


def test_a_port_without_tls_is_named_as_the_cause(lab, pki):
    url = lab.mosquitto().url.replace("mqtt:", "mqtts:")
    agent = lab.agent(f"{UPS}mqtt: {{url: '{url}', tls: {{ca_file: {pki}/ca.crt}}}}")
    agent.wait_for_log("check that this port is for TLS")


def test_the_manuals_recipe_works(lab):
    recipe = re.search(r"```sh\n(openssl .*?)```", (ROOT / "docs/mqtt.md").read_text(), re.DOTALL)
    assert recipe
    folder = lab.new_folder("recipe")
    run("sh", "-ec", recipe[1].replace("192.0.2.10", "127.0.0.1"), cwd=folder)
    assert "connected to" in verdict(lab, folder / "broker", f"ca_file: {folder}/broker.crt")


def test_a_client_certificate_may_be_of_version_1(lab, pki):
    tls = f"ca_file: {pki}/ca.crt, cert_file: {pki}/v1.crt, key_file: {pki}/v1.key"
    more = f"cafile {pki}/ca.crt\nrequire_certificate true"
    assert "connected to" in verdict(lab, pki / "issued", tls, more=more)


def test_our_own_servers_version_1_certificate_is_blamed_and_not_its_key(lab, pki):
    path = lab.new_folder("config") / "config.yaml"
    path.write_text(f"{UPS}http: {{tls: {{cert_file: {pki}/v1.crt, key_file: {pki}/v1.key}}}}")
    error = gaugewatch("check", "--config", path, status=2).stderr
    assert "http.tls.cert_file: this certificate is X.509 version 1" in error
