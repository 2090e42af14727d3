import re
import shutil
import subprocess

import pytest
from running import run, write_space

pytestmark = pytest.mark.slow
LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
# Loopback, and an interface that leads nowhere but that Ray and Gloo could take for the machine's own.
NETWORK = (
    "ip link set lo up && ip link add out type veth peer name dead && ip address add 10.9.9.9/24 dev out"
    " && ip link set out up && ip route add default via 10.9.9.1"
)


@pytest.mark.parametrize("shortcuts", ["1", "0"])
def test_a_default_run_connects_and_listens_on_loopback_only(shortcuts, cohort, tmp_path):
    """Where it may, the test runs in a network namespace of its own, so that a stray call reaches nobody."""
    if not shutil.which("strace"):
        pytest.skip("strace is not installed")
    home, trace = tmp_path / "home", tmp_path / "trace"
    home.mkdir()
    prefix = ["strace", "-f", "--seccomp-bpf", "-qq", "-yy", "-o", trace, "-e", "trace=connect,listen,sendto"]
    if subprocess.run(["unshare", "-n", "ip", "link", "set", "lo", "up"], capture_output=True).returncode == 0:
        prefix = ["unshare", "-n", "sh", "-c", f'{NETWORK}; exec "$@"', "sh", *prefix]
        prefix = ["env", "-u", "PYTEST_CURRENT_TEST", "-u", "CI", *prefix]  # these silence MLflow's telemetry
    arguments = ("search", write_space(tmp_path), "--data", cohort.path.parent, "--trials", 1, "--workers", 2)
    arguments += ("--address", "local")  # the default, by the name under which Ray would start a head of its own
    found = run(*arguments, cwd=tmp_path, prefix=prefix, HOME=str(home), EMG_TUNE_RAY_SHORTCUTS=shortcuts)

    calls = trace.read_text(errors="replace")
    reached = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls))
    listeners = set(re.findall(r"listen\(\d+<TCP(?:v6)?:\[\[?(.+?)\]?:\d+\]>", calls))
    assert found["state"] == "finished"
    assert reached and reached <= LOOPBACK
    assert listeners and listeners <= LOOPBACK
    assert not re.search(r"listen\(\d+<TCP(?:v6)?:\[\d+\]>", calls), "a listener whose address is unknown"
    assert not (home / "ray_bootstrap_config.yaml").exists() and not (home / ".ray").exists()
