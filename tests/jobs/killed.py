"""Copies this folder for each write that a command makes, and kills the command before that write.

python -m tests.jobs.killed COPIES ARGUMENTS…
"""

import importlib
import os
import shutil
import signal
import sys
from pathlib import Path

from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePluginManager

from eqs_serve import load_bundle
from eqs_serve.cli import main
from tests.releases.killed import die_at


def kill_at_each_step(copies, *arguments):
    for name in ("tests.queueing", f"eqs_serve.cli.commands.{arguments[0]}"):
        importlib.import_module(name)
    load_bundle("models/m").warm_up()
    PassManagerStagePluginManager()  # Or each child would import the plugins. It starts no thread.
    for step in range(100):
        copy = shutil.copytree(".", Path(copies, f"{step:03}"))
        if not (child := os.fork()):
            os.chdir(copy)
            die_at(step)
            os._exit(main(arguments))
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            return status
    return "the command never ends"


if __name__ == "__main__":
    sys.exit(kill_at_each_step(*sys.argv[1:]))
