"""Parts that misbehave, for searches that must survive them."""

import os
import time

from emg import Term


class Raises(Term):
    def forward(self, batch):
        raise ZeroDivisionError("this loss is broken")


class Dies(Term):
    def forward(self, batch):
        os._exit(1)


class Slow(Term):
    """Plain cross-entropy, slow enough for a test to strike in the middle of a trial."""

    def forward(self, batch):
        time.sleep(0.02)
        return batch.losses.mean()
