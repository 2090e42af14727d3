"""An HTTP proxy; and a two-node Ray cluster and MLflow on PostgreSQL, started by the containers' own scripts."""

import contextlib
import ctypes
import glob
import http.client
import http.server
import secrets
import shutil
import socketserver
import subprocess
import tempfile
import threading
from pathlib import Path

import psutil
import pytest
from running import ROOT, SUPPORT, alive, descendants, environment, listening, wait_until

HEAD, WORKER = "127.0.0.2", "127.0.0.3"
JOBS, TRACKING = "http://127.0.0.1:8265", "http://127.0.0.1:5000"
_NEW_NETWORK = 0x40000000


@contextlib.contextmanager
def own_network():
    """This thread and its children see nothing but a loopback of their own, so fixed ports are free."""
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "unshare") or not shutil.which("ip"):
        pytest.skip("needs Linux and iproute2")
    with Path("/proc/thread-self/ns/net").open() as outer:
        if libc.unshare(_NEW_NETWORK):
            pytest.skip("needs root, to make a network namespace")
        try:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            yield
        finally:
            assert libc.setns(outer.fileno(), _NEW_NETWORK) == 0


@contextlib.contextmanager
def refusing_server():
    """A server on loopback that refuses every request. Yields its port, and the first line of each request so far.

    As a proxy it is asked for whole URLs ("GET http://host/path"), and as a plain server for paths ("GET /path").
    """
    requests = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            requests.append(self.request.recv(65536).partition(b"\r\n")[0].decode(errors="replace"))
            self.request.sendall(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1], requests
        finally:
            server.shutdown()


@contextlib.contextmanager
def serving(handler, tls=None):
    """An HTTP server on loopback, with the TLS context if one is given. Yields its port."""
    handler.log_message = lambda *_: None
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def guarded_tracking(accepted):
    """A server before the MLflow at `TRACKING`, which lets a request through if its Authorization is in `accepted`."""

    class Guard(http.server.BaseHTTPRequestHandler):
        def relay(self):
            body, status, content = self.rfile.read(int(self.headers.get("Content-Length", 0))), 401, b"Who is there?"
            if self.headers["Authorization"] in accepted:
                with contextlib.closing(http.client.HTTPConnection(TRACKING.removeprefix("http://"))) as mlflow:
                    mlflow.request(self.command, self.path, body, dict(self.headers))
                    response = mlflow.getresponse()
                    status, content = response.status, response.read()
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = do_PATCH = relay

    return serving(Guard)


def hiding(*folders):
    """A command prefix under which `folders` are empty, as on a machine that shares no file system."""
    mounts = " && ".join(f"mount -t tmpfs none {folder}" for folder in folders)
    return ["unshare", "-m", "sh", "-c", f'{mounts} && exec "$@"', "sh"]


class Server:
    def __init__(self, command, log, ready, user=None, **env):
        self.command, self.log, self.ready, self.user, self.env = command, log, ready, user, env
        self.process = None

    def start(self):
        seen = self.log.stat().st_size if self.log.exists() else 0
        with self.log.open("ab") as log:
            env = environment(PYTHONPATH="", PYTHONUNBUFFERED="1") | self.env
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=env, user=self.user, cwd="/")

        def is_ready():
            assert self.process.poll() is None, self.log.read_text()
            return self.ready in self.log.read_text()[seen:] if isinstance(self.ready, str) else listening(self.ready)

        wait_until(is_ready)

    def kill(self):
        """End the server and its children, and wait until they are gone, so that their ports are free."""
        if self.process and self.process.poll() is None:
            family = [psutil.Process(self.process.pid), *descendants(self.process)]
            for process in family:
                with contextlib.suppress(psutil.Error):
                    process.kill()
            self.process.wait()
            wait_until(lambda: not alive(family))


class Cluster:
    """One core a node. The nodes see neither each other's files nor the submitter's, which are in `laptop`.

    They have the libraries, but no emg-tune: modules in `overlay` hide those that are installed.
    """

    def __init__(self):
        self.root = Path(tempfile.mkdtemp(prefix="c", dir="/tmp"))  # short, for Ray's sockets
        self.root.chmod(0o755)
        self.laptop, self.head_disk, self.worker_disk, database = (self.root / name for name in "lhwp")
        for folder in (self.laptop, self.head_disk, self.worker_disk, database):
            folder.mkdir()
        self.overlay = self.root / "overlay"
        self.overlay.mkdir()
        for name in ("emg", "tuner", "search_spaces"):
            (self.overlay / f"{name}.py").write_text("raise ImportError('this node has no emg-tune')")
        self.token, password = secrets.token_hex(32), secrets.token_hex(8)
        self.client = {"RAY_AUTH_TOKEN": self.token, "MLFLOW_TRACKING_URI": TRACKING, "HOME": str(self.laptop)}

        tools = sorted(glob.glob("/usr/lib/postgresql/*/bin"))  # noqa: PTH207
        if not tools:
            pytest.skip("PostgreSQL is not installed")
        shutil.chown(database, "postgres")
        (self.root / "password").write_text(password)
        create = [f"{tools[-1]}/initdb", "-D", database, "-U", "mlflow", "-A", "scram-sha-256", "--no-sync"]
        subprocess.run(
            [*create, f"--pwfile={self.root}/password"], user="postgres", check=True, capture_output=True, cwd="/"
        )
        serve = [
            f"{tools[-1]}/postgres",
            "-D",
            database,
            "-k",
            database,
            "-h",
            "127.0.0.1",
            "-c",
            "shared_memory_type=mmap",
        ]
        self.postgres = Server(serve, self.root / "postgres.log", "ready to accept connections", user="postgres")
        store = {"PGPASSWORD": password, "PGDATABASE": "postgres", "MLFLOW_ARTIFACTS": str(self.root / "artifacts")}
        self.mlflow = Server(
            [ROOT / "docker/mlflow.sh", "--workers", "1"], self.root / "mlflow.log", "startup complete", **store
        )

        self.head = self._node("head", HEAD, self.head_disk, self.worker_disk, "--temp-dir", self.head_disk / "r")
        ports = ("--dashboard-agent-listen-port", "52366", "--min-worker-port", "20000", "--max-worker-port", "29999")
        self.worker = self._node("worker", WORKER, self.worker_disk, self.head_disk, *ports)

    def _node(self, role, address, disk, other_disk, *more):
        command = [*hiding(self.laptop, other_disk), ROOT / f"docker/{role}.sh", "--node-ip-address", address]
        command += ["--num-cpus", "1", "--object-store-memory", "200000000", *more]
        env = {"RAY_AUTH_TOKEN": self.token, "RAY_HEAD": f"{HEAD}:6379", "RAY_raylet_start_wait_time_s": "300"}
        env |= {"HOME": str(disk), "TMPDIR": str(disk), "EMG_TUNE_CACHE": str(disk / "cache")}
        env["PYTHONPATH"] = str(self.overlay)
        return Server(command, self.root / f"{role}.log", "Ray runtime started", **env)

    def restart_head(self, **env):
        self.head.kill()
        # Ray refuses to start at the address in this file while any raylet on the machine names it. Those of another
        # test's cluster do: it has a network of its own, but its processes can be seen from here.
        (self.head_disk / "r/ray_current_cluster").unlink()
        self.head.env |= env
        self.head.start()

    def close(self):
        for server in (self.worker, self.head, self.mlflow, self.postgres):
            server.kill()
        for log in self.head_disk.glob("emg-tune-results/**/ray.log"):
            print(log, log.read_text()[-6000:], sep="\n")  # pytest shows it if a test failed
        shutil.rmtree(self.root, ignore_errors=True)


@contextlib.contextmanager
def running_cluster(cohort, worker=True, **env):
    """A started `Cluster` in a network of its own, with `cohort` on its laptop. `env` goes to all its processes."""
    with own_network():
        for address in (HEAD, WORKER):  # a real node's address is that of one of its interfaces
            subprocess.run(["ip", "address", "add", f"{address}/8", "dev", "lo"], check=True)
        made = Cluster()
        made.client |= env
        try:
            for server in (made.postgres, made.mlflow, made.head, *([made.worker] if worker else [])):
                server.env |= env
                server.start()
            shutil.copytree(cohort.path.parent, made.laptop / "data")
            shutil.copy(SUPPORT / "troublemakers.py", made.laptop)
            yield made
        finally:
            made.close()
