"""Swaps, a volume that vanishes and a SIGTERM, under load on both protocols."""

import signal
import time

from eqs_serve.bundle import publish
from tests.server.grpc.clients import GrpcTraffic, address_of, request_for
from tests.server.harness import Server, Traffic, wait_for


def disrupt(models, bundles, qasm, *, workers=1, clients=3, seconds_away=0.0):
    """Serve each of `bundles` in turn. Returns the two `Traffic`s, and the logged statuses."""
    publish(bundles[0], models, "m")
    flags = "--grpc-port", 0, "--poll", 0.01, "--workers", workers, "--empty-grace", 0
    with (
        Server(models, *flags) as server,
        Traffic(server.port, "/predict?shots=0", qasm, clients) as http,
        GrpcTraffic(address_of(server), request_for("m", qasm, shots=0), clients) as grpc,
    ):

        def wait_for_answers(version):
            for traffic in (http, grpc):
                traffic.wait_for_more(2 * clients)
                wait_for(lambda t=traffic: t.failures or t.answers[-1]["version"] == version)

        def stay_away(why):
            wait_for(lambda: any(why in event["reason"] for event in server.events("refused")))
            time.sleep(seconds_away / 2)
            wait_for_answers(len(bundles))

        for version, bundle in enumerate(bundles[1:], 2):
            publish(bundle, models, "m")
            wait_for_answers(version)
        newest = {"version": str(version)}
        wait_for(lambda: server.metric("eqs_default_version_workers", **newest) == workers)
        real = models.rename(models.with_name("away"))
        stay_away("No such file")
        models.mkdir()
        stay_away("unmounted")
        real.rename(models)
        wait_for_answers(version)
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait() == 0
        statuses = [event["status"] for event in server.events("request")]
    return http, grpc, statuses


def lost(traffic):
    """Failures other than finding the port closed."""
    return [each for each in traffic.failures if not isinstance(each, ConnectionRefusedError)]
