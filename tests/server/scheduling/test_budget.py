from eqs_serve.server.scheduling import budget
from eqs_serve.server.scheduling.budget import InlineBudget

MS = 1e-3


def test_a_costly_model_leaves_the_event_loop_only_while_a_cheap_one_is_asked(monkeypatch):
    now, inline = 10.0, InlineBudget()
    monkeypatch.setattr(budget, "perf_counter", lambda: now)
    assert [inline.allows("wide", cost * MS) for cost in (0.1, 1, 4)] == [True, True, False]
    assert inline.allows("alike", 1.5 * MS)
    assert inline.allows("small", 0.01 * MS)
    assert [inline.allows("wide", cost * MS) for cost in (1, 0.1, 1)] == [False, True, False]
    now += 2
    assert inline.allows("wide", 1 * MS)
