"""Programs written against a release keep working."""

import json
from pathlib import Path

import pytest

from tests.released import surface

RECORDS = sorted(Path(__file__).parent.glob("*/surface.json"))
# Limits that now admit more. Whatever they admitted before is treated as it was.
RAISED = {"max_queue", "--max-queue"}
# The changelog has a step for each of these.
IN_CHANGELOG = {"baseline", "--no-baseline", "layout", "--layout", "entanglement", "--entanglement"}
REMOVED = {"head_start"}


@pytest.fixture(params=RECORDS, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def assert_same_default(name, before, now, what):
    is_raised = name in RAISED and int(now) > int(before)
    assert is_raised or name in IN_CHANGELOG or before in ("required", now), (
        f"{what} changed {name}'s default"
    )


def assert_takes_the_same_calls(before, now, what):
    positional = [p for p in before if p[1].startswith("POSITIONAL")]
    assert [p[:2] for p in now[: len(positional)]] == [p[:2] for p in positional], what
    defaults = {name: default for name, _, default in now}
    for name, _, default in before:
        assert name in defaults or name in REMOVED, f"{what} lost {name}"
        assert_same_default(name, default, defaults.pop(name, default), what)
    assert "required" not in defaults.values(), f"{what} needs a new argument"


def test_every_name_of_the_manual_takes_the_same_calls(released):
    for place, before in released["names"].items():
        assert_takes_the_same_calls(before, surface.parameters(surface.named(place)), place)


def test_every_flag_keeps_its_default_and_its_choices(released):
    now = surface.flags()
    for flag, before in released["flags"].items():
        assert_same_default(flag.split()[-1], before["default"], now[flag]["default"], flag)
        assert not now[flag]["choices"] or {*before["choices"]} <= {*now[flag]["choices"]}, flag
    commands = {flag.rpartition(" ")[0] for flag in released["flags"]}
    for flag, about in now.items():
        if about["required"] and flag.rpartition(" ")[0] in commands:
            assert released["flags"][flag]["required"], flag


def test_every_route_and_metric_is_still_served(released):
    for kind, now in surface.served().items():
        assert released[kind].keys() <= set(now)
