import copy
import re

import torch
from running import ROOT
from torch import nn

from emg.training.optimiser import AdamW


def test_it_takes_pytorchs_steps_and_goes_on_from_its_state():
    torch.manual_seed(0)
    theirs = nn.ModuleList([nn.Linear(3, 2), nn.Linear(3, 2)])
    ours, inputs = copy.deepcopy(theirs), torch.randn(8, 3)
    reference = torch.optim.AdamW(theirs.parameters(), weight_decay=0.1, fused=True)
    optimiser = AdamW(ours.parameters(), 0.1)
    for step, lr in enumerate([0.1, 0.02, 0.3, 0.05, 0.01]):
        if step == 2:  # as when a checkpoint that holds PyTorch's state is resumed
            optimiser = AdamW(ours.parameters(), 0.1)
            optimiser.load_state_dict(reference.state_dict())
        for layers, each in ((theirs, reference), (ours, optimiser)):
            each.zero_grad()
            layers[step >= 3](inputs).square().sum().backward()  # the other layer has no gradient
        reference.param_groups[0]["lr"] = lr
        reference.step()
        optimiser.step(lr)
        torch.testing.assert_close(ours.state_dict(), theirs.state_dict(), rtol=0, atol=0)


def test_no_private_function_of_pytorch_is_called():
    """Every later release of PyTorch is allowed, and any of them may drop one."""
    private = re.compile(r"\btorch(?!\.ops\b)(\.\w+)*\._[a-z]|from torch\S* import .*\b_\w")
    sources = [path for package in ("emg", "tuner") for path in (ROOT / package).rglob("*.py")]
    assert [path.name for path in sources if private.search(path.read_text())] == []
