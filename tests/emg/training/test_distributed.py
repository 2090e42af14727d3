import subprocess
import sys

import torch
from gradients import CLIP_NORM, gradients
from running import environment

from emg.training.distributed import DistributedContext


def test_one_and_two_workers_give_the_same_gradient_for_every_loss(cohort, tmp_path):
    command = [sys.executable, "-m", "gradients", cohort.path.parent, tmp_path / "group"]
    loopback = environment(GLOO_SOCKET_IFNAME="lo" if sys.platform == "linux" else "lo0", OMP_NUM_THREADS="1")
    workers = [subprocess.Popen([*command, rank, "2"], env=loopback) for rank in "01"]
    try:
        assert [worker.wait(200) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    expected = gradients(cohort, DistributedContext())
    alone = {name: each["gradient"] for name, each in expected.items()}
    assert len({round(gradient.norm().item(), 4) for gradient in alone.values()}) == 14
    assert alone["grl"].norm() > CLIP_NORM
    torch.testing.assert_close(alone["clipped"], alone["grl"] * CLIP_NORM / alone["grl"].norm())
    for rank in "01":
        torch.testing.assert_close(torch.load(tmp_path / f"group.{rank}"), expected, atol=2e-5, rtol=1e-4)
