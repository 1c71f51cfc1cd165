import json
from pathlib import Path

import pytest

from eqs_builder import BuildSettings, adapt, build
from eqs_serve import InputError, load_bundle
from tests.datasets import clusters, write_folders
from tests.devices import Recording

MISREADING = "--backend tests.devices:misreading --shots 256 --seed 0 --json"


@pytest.mark.slow
def test_refit_absorbs_a_device_s_noise(command):
    write_folders(clusters([10] * 3), Path("set/train"))
    write_folders(clusters([6] * 3, seed=1), Path("set/test"))
    build("set", "n", settings=BuildSettings(max_gates=2, baseline=True))
    clean = json.loads(command("evaluate models/n set --json")[1])
    before = json.loads(command(f"evaluate models/n set {MISREADING}")[1])
    about = json.loads(command(f"refit models/n set {MISREADING}")[1])
    after = json.loads(command(f"evaluate models/n set {MISREADING}")[1])
    # Not all comes back: the one outcome that each circuit lists now says less about the label.
    assert clean["accuracy"] > 0.9
    assert before["accuracy"] < 0.4 < 0.7 < after["accuracy"]
    assert before["kernel_accuracy"] == clean["kernel_accuracy"] > 0.9
    assert (clean["device"], before["device"]) == (None, "tests.devices:misreading")
    assert (before["simulated"], len(before["job_ids"])) == (["kernel_accuracy"], 18)
    said = command(f"evaluate models/n set {MISREADING.removesuffix('--json')}")[1]
    assert (
        "18 jobs on tests.devices:misreading\nthe kernel model's do not: it was simulated" in said
    )
    assert (about["parent"]["backend"], about["parent"]["shots"]) == (
        "tests.devices:misreading",
        256,
    )
    old, new = (load_bundle(f"models/n/{version}").bundle.circuits for version in (1, 2))
    assert [circuit.qasm for circuit in old] == [circuit.qasm for circuit in new]


@pytest.mark.parametrize(
    ("how", "complaint"),
    [
        ({"gates": True}, "gates cannot be tuned on a device"),
        ({"shots": 0}, "shots must be"),
        ({"shots": -1}, "shots must be"),
        ({"data": clusters([3, 3])}, "no circuit labelled 'c'"),
    ],
)
def test_a_refit_that_cannot_work_costs_no_job(command, how, complaint):
    sampler = Recording()
    with pytest.raises(InputError, match=complaint):
        adapt("models/m", **{"data": clusters([3] * 3), "gates": False, "backend": sampler} | how)
    assert sampler.jobs == []
