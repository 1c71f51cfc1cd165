"""The examples in the README, the manual and the docstrings run, and the manual's links hold.

A page's blocks run in order, in a folder that has what the manual assumes: the shipped `models`,
labelled circuits as `DATA`, a model `mine` built from them, and the README's `iris.csv`.
A block after a comment
``<!-- not run: why -->`` is left out. In the tutorial and in releases.md, each line of a `text`
block must be among those that the block before it printed, but for its numbers.
"""

import contextlib
import doctest
import importlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from docs import reference
from eqs_builder import BuildSettings, build
from eqs_serve.cli import main
from tests.conftest import ROOT
from tests.datasets import clusters, write_folders
from tests.server.harness import PATIENCE, free_port, is_listening, need, wait_for

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK_PAGES = "README", "http-api", "grpc"
BLOCK = re.compile(r"(<!-- not run: .+ -->\n)?```(sh|python|text)\n((?s:.*?))```")
LISTENS_ON = {"eqs serve": "8000", "dask scheduler": "8786"}


def blocks_of(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    languages = ["sh", "python"] + ["text"] * (page.stem in ("tutorial", "releases"))
    return [
        (kind, text) for is_left_out, kind, text in found if kind in languages and not is_left_out
    ]


def without_numbers(text):
    return {" ".join(re.sub(r"-?\d[\d,.]*", "0", line).split()) for line in text.splitlines()}


@pytest.fixture(scope="module")
def assumed(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("manual"), clusters((10, 10, 10))
    shutil.copytree(ROOT / "models", folder / "models")
    write_folders(data, folder / "DATA")
    (folder / "x.qasm").write_bytes(data.samples[0].text)
    build(data, "mine", folder / "models", BuildSettings(max_gates=3, baseline=True))
    blocks = (text for _, text in blocks_of(ROOT / "README.md") if "> iris.csv" in text)
    with Terminal() as terminal, contextlib.chdir(folder):
        terminal.run(next(blocks).replace("\\\n", " ").splitlines()[0])
    return folder


class Terminal(contextlib.ExitStack):
    """Runs an example's lines as typed, but on free ports and with short load tests."""

    def __init__(self):
        super().__init__()
        self.ports = {port: str(free_port()) for port in ("8000", "8001", "8786", "8787")}
        self._env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def moved(self, text):
        ports = r"(?<=:)(800[01]|878[67])\b|(?<=--grpc-port )8001"
        return re.sub(ports, lambda port: self.ports[port[0]], text)

    def ensure_server(self):
        if not is_listening(int(self.ports["8000"])):
            self.run("eqs serve")

    def run(self, line):
        words = shlex.split(line := self.moved(line), comments=True)
        if words[-1] == "&" or words[:2] == ["eqs", "serve"]:
            self._start([word for word in words if word != "&"])
        elif words[0] == "eqs" and "|" not in words:
            status = main(words[1:] + ["--duration", "0.2"] * (words[1] == "loadtest"))
            assert status == int(line.partition("# exit status ")[2][:1] or 0), line
        else:
            if words[0] != "python":
                need("curl" if "curl" in words else words[0])
            script = f'set -o pipefail; curl() {{ command curl -fsS --noproxy "*" "$@"; }}; {line}'
            subprocess.run(["bash", "-c", script], env=self._env, check=True, timeout=PATIENCE)

    def _start(self, words):
        port = self.ports.get(LISTENS_ON.get(" ".join(words[:2])))
        command = [*words, *(["--port", port] if port else [])]
        process = self.enter_context(subprocess.Popen(command, env=self._env, process_group=0))
        self.callback(os.killpg, process.pid, signal.SIGKILL)
        if port:
            wait_for(lambda: process.poll() is not None or is_listening(int(port)), words)
            assert process.poll() is None, words


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=() if page.stem in QUICK_PAGES else pytest.mark.slow)
        for page in filter(blocks_of, PAGES)
    ],
)
def test_a_pages_examples_run(page, assumed, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(shutil.copytree(assumed, tmp_path / "work"))
    names = {}
    with Terminal() as terminal:
        for language, text in blocks_of(page):
            printed = capfd.readouterr()
            if language == "text":
                assert not without_numbers(text) - without_numbers(printed.out + printed.err)
                continue
            if ":8000" in text and "eqs serve" not in text:
                terminal.ensure_server()
            if language == "python":
                exec(compile(terminal.moved(text), page.name, "exec"), names)
            else:
                for line in text.replace("\\\n", " ").splitlines():
                    terminal.run(line)


def test_the_reference_is_what_the_code_gives():
    for path, text in reference.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run python -m docs.reference"


@pytest.mark.slow
def test_the_examples_in_docstrings_give_what_they_show(assumed, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(assumed, tmp_path / "work"))
    tried = 0
    for root in (ROOT, ROOT / "builder"):
        for path in root.glob("eqs_*/**/*.py"):
            if ">>> " in path.read_text(encoding="utf-8"):
                name = ".".join(path.relative_to(root).with_suffix("").parts)
                result = doctest.testmod(importlib.import_module(name.removesuffix(".__init__")))
                assert result.failed == 0, name
                tried += result.attempted
    assert tried > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{file}#{anchor}"
