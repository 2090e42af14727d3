"""The region for which S3 requests are signed. The AWS client reads its files once, so each case is a process."""

import http.server
import os
import re
import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

import pytest
from running import ROOT, environment
from servers import serving

from tuner.store import checkpoints

WRITE = f"""
from pathlib import Path
from tuner.store.checkpoints import Checkpoints
from tuner.store.records import Folder

folder = Folder(Path(r"{ROOT}/tests/fixtures/v2/results/old"))
search = folder.search()
search.settings = search.settings.model_copy(update={{"storage": "s3://lab/emg"}})
Checkpoints(folder, search).check()
"""
PROFILES = "[default]\nregion = eu-north-1\n[profile lab]\nregion = ap-south-1\n"


@pytest.mark.parametrize(
    ("config", "variables", "region"),
    [
        (PROFILES, {}, "eu-north-1"),
        (PROFILES, {"AWS_PROFILE": "lab"}, "ap-south-1"),
        (PROFILES, {"AWS_PROFILE": "lab", "AWS_REGION": "eu-west-2"}, "eu-west-2"),
        ("", {}, "us-east-1"),
    ],
)
def test_the_region_is_the_users(tmp_path, config, variables, region):
    signed_for = set()

    class Store(http.server.BaseHTTPRequestHandler):
        def refuse(self):
            signed_for.update(re.findall(r"/([\w-]+)/s3/aws4_request", self.headers["Authorization"]))
            self.send_error(403)

        do_PUT = do_POST = refuse

    (tmp_path / ".aws").mkdir()
    (tmp_path / ".aws/config").write_text(config)
    with serving(Store) as port:
        env = {name: value for name, value in environment(HOME=str(tmp_path)).items() if not name.startswith("AWS_")}
        env |= {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "b"}
        env |= {"AWS_EC2_METADATA_DISABLED": "true"}
        done = subprocess.run([sys.executable, "-c", WRITE], env=env | variables, capture_output=True, text=True)
    assert "cannot write" in done.stderr and signed_for == {region}


def test_the_metadata_service_is_switched_off_before_any_client_is_made(monkeypatch):
    """With a stand-in for the client, as the real one would ask a cloud's address if this failed."""
    switched_off = []

    def client(**_):
        switched_off.append(os.environ.get("AWS_EC2_METADATA_DISABLED"))
        return SimpleNamespace(region="eu-north-1")

    monkeypatch.setattr(checkpoints.fs, "S3FileSystem", client)
    with mock.patch.dict(os.environ, clear=True):
        checkpoints._s3()
    assert set(switched_off) == {"true"}
