from eqs_serve.server.scheduling import budget


def test_costly_inputs_leave_the_loop_only_while_another_model_gets_cheap_ones(monkeypatch):
    now, inline = 10.0, budget.InlineBudget()
    monkeypatch.setattr(budget, "perf_counter", lambda: now)
    assert inline.allows("wide", 0.001)
    assert inline.allows("small", 0.00005)
    assert not inline.allows("wide", 0.001)
    assert inline.allows("middling", 0.00015)
    now += 2
    assert inline.allows("wide", 0.001)
    assert inline.allows("wide", 0.0025)
