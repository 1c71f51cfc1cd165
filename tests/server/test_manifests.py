import pytest
import yaml

from eqs_serve.server.process.supervisor import _SPARE_SECONDS
from eqs_serve.server.settings import ServerSettings
from tests.conftest import ROOT


def values_of(key, node):
    """All that `key` has, at any depth."""
    if isinstance(node, dict):
        yield from [node[key]] if key in node else ()
        node = [*node.values()]
    for inner in node if isinstance(node, list) else ():
        yield from values_of(key, inner)


@pytest.mark.parametrize(
    ("name", "field"),
    [("deployment.yaml", "terminationGracePeriodSeconds"), ("kserve.yaml", "timeout")],
)
def test_a_pods_grace_period_outlasts_the_slowest_stop(name, field):
    documents = [*yaml.safe_load_all((ROOT / "deploy/kubernetes" / name).read_text())]
    (arguments,) = values_of("args", documents)
    (grace,) = values_of(field, documents)
    flags = dict(zip(arguments[::2], arguments[1::2], strict=True))
    timeout = float(flags.get("--timeout", ServerSettings().timeout))
    assert grace > float(flags["--drain"]) + timeout + _SPARE_SECONDS
