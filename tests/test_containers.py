"""What can be checked of the container files without Docker or Kubernetes."""

import os
import re
import subprocess

import pytest
import yaml
from running import ROOT

DOCKER = ROOT / "docker"


@pytest.mark.parametrize(("cuda", "build"), [("12.6", "cu126"), ("13.0", "cu130")])
def test_the_cuda_version_chooses_pytorchs_build(tmp_path, cuda, build):
    stage = (DOCKER / "Dockerfile").read_text().partition("AS cuda\n")[2].replace("\\\n", " ")
    (command,) = re.findall(r"\AARG CUDA=\S+\nRUN (.*)", stage)
    (tmp_path / "pip").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "pip").chmod(0o755)
    env = {"CUDA": cuda, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    assert subprocess.check_output(["sh", "-c", command], env=env, text=True).splitlines()[0].endswith(f"/whl/{build}")


def test_only_a_service_that_cannot_be_scaled_gets_the_gpus():
    services = [
        each for path in DOCKER.glob("compose*") for each in yaml.safe_load(path.read_text())["services"].values()
    ]
    (with_gpus,) = [service for service in services if "gpus" in service or "nvidia" in str(service)]
    assert with_gpus["container_name"] and with_gpus["build"]["args"]["TORCH"] == "cuda"


def test_rays_autoscaler_reads_the_manifest_and_has_the_token():
    from ray.autoscaler._private.kuberay.autoscaling_config import _derive_autoscaling_config_from_ray_cr

    *_, cluster = yaml.safe_load_all((DOCKER / "kuberay.yaml").read_text())
    cluster["metadata"]["namespace"] = "default"
    workers = _derive_autoscaling_config_from_ray_cr(cluster)["available_node_types"]["workers"]
    assert (workers["min_workers"], workers["max_workers"], workers["resources"]["CPU"]) == (1, 16, 4)
    spec = cluster["spec"]
    (head,) = spec["headGroupSpec"]["template"]["spec"]["containers"]
    assert spec["enableInTreeAutoscaling"] and spec["autoscalerOptions"]["env"] == head["env"]
