"""The main job with no Qulacs, as on the newest Python, and with no POSIX, as on Windows."""

import json
import os
import subprocess
import sys

import pytest

from eqs_serve import load_bundle
from tests.datasets import clusters, write_folders
from tests.server.harness import PATIENCE

# Every process that starts runs this first, the pool's workers too.
SITE = """
import os, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "qulacs"]))
for name in ("pthread_sigmask", "SIGHUP", "SIGALRM", "SIGUSR1", "alarm", "setitimer"):
    delattr(signal, name)
for name in ("fork", "getuid", "killpg", "nice", "sched_getaffinity"):
    delattr(os, name)
"""
PROGRAM = """
from eqs_serve.batch import runners
from eqs_serve.cli import main

runners.SOLO_SECONDS = 0
assert main("build data --name m --max-gates 3 --jobs 2".split()) == 0
assert main(f"predict models/m {'data ' * 20} --shots 0 --jobs 2 --output out".split()) == 0
assert main("predict models/m data --backend qulacs".split()) == 1
assert main("serve --port 0 --backend qulacs".split()) == 1
"""


@pytest.mark.slow
def test_building_and_predicting_need_neither_posix_nor_qulacs(tmp_path):
    write_folders(clusters((10, 10, 10)), tmp_path / "data")
    (tmp_path / "sitecustomize.py").write_text(SITE)
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    options = {"cwd": tmp_path, "env": env, "capture_output": True, "timeout": 5 * PATIENCE}
    ended = subprocess.run([sys.executable, "-c", PROGRAM], text=True, **options)
    assert ended.returncode == 0, ended.stderr
    assert ended.stderr.count("eqs: error: the back end qulacs needs Qulacs") == 2
    records = [*map(json.loads, (tmp_path / "out").read_text().splitlines())]
    assert len(records) == 600
    text = (tmp_path / records[-1]["file"]).read_text()
    expected = load_bundle(tmp_path / "models/m").predict(text, shots=0).scores
    assert records[-1]["scores"] == pytest.approx(expected)
