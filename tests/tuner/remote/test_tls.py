"""A Jobs API behind TLS, as a university's gateway would serve it."""

import http.server
import json
import shutil
import ssl
import subprocess

import pytest
from running import free_port
from servers import serving

from emg.errors import InputError
from tuner.remote.jobs import Jobs


class Version(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"ray_version": "2.61.0"}).encode())


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "0" * 64)


@pytest.fixture
def port(tmp_path):
    """Of a server whose certificate, for 127.0.0.1, is signed by itself."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    command = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out certificate.pem -subj /CN=lab"
    command += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "certificate.pem", tmp_path / "key.pem")
    with serving(Version, tls) as found:
        yield found


def test_an_untrusted_certificate_is_named_and_the_remedy_works(port, tmp_path, monkeypatch):
    address = f"https://127.0.0.1:{port}"
    with pytest.raises(InputError, match=r"certificate is not trusted \(self.signed.*REQUESTS_CA_BUNDLE"):
        Jobs(address)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "certificate.pem"))
    assert Jobs(address).address == address
    with pytest.raises(InputError, match=r"not trusted \(Hostname mismatch"):
        Jobs(f"https://localhost:{port}")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "mistyped.pem"))
    with pytest.raises(InputError, match=r"REQUESTS_CA_BUNDLE.*mistyped\.pem"):
        Jobs(address)


def test_a_server_without_tls_is_told_from_no_server():
    with serving(Version) as port, pytest.raises(InputError, match="write http://"):
        Jobs(f"https://127.0.0.1:{port}")
    with pytest.raises(InputError, match="no Ray Jobs server answers"):
        Jobs(f"https://127.0.0.1:{free_port()}")
