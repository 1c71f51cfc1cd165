"""Copies a folder of models for each step of a change, and kills that change before the step.

python -m tests.releases.killed MODELS COPIES CHANGE
"""

import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

from eqs_serve.bundle import publish, read_bundle
from eqs_serve.bundle.releases import pin, promote, roll_back

CHANGES = {
    "publish": lambda model, bundle: publish(bundle, model.parent, "m"),
    "hold": lambda model, bundle: publish(bundle, model.parent, "m", held="it is worse"),
    "promote": lambda model, _: promote(model, 3),
    "roll back": lambda model, _: roll_back(model),
    "clear": lambda model, _: pin(model, None),
}


def die_at(step):
    steps = itertools.count()

    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in ("os.rename", "os.remove", "os.mkdir")) and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def main(models, copies, change):
    bundle = read_bundle(Path(models, "m", "1"))
    for step in range(100):
        copy = shutil.copytree(models, Path(copies, f"{step:03}"))
        if not (child := os.fork()):
            die_at(step)
            CHANGES[change](copy / "m", bundle)
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            return status
    return "the change never ends"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
