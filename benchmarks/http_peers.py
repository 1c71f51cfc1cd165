"""The servers that ours is measured against, each at the best settings that we know.

python -m benchmarks.http_peers BUNDLE PORT
"""

import os
import sys

os.environ["OMP_NUM_THREADS"] = os.environ["QULACS_NUM_THREADS"] = "1"  # read at import

import numpy as np
import orjson
import qulacs
import uvicorn
from fastapi import FastAPI, Request, Response
from qulacs.circuit import QuantumCircuitOptimizer
from qulacs.converter import convert_QASM_to_qulacs_circuit

from eqs_serve.bundle import locate, read_bundle
from eqs_serve.engine.qulacs_route import to_qulacs


def create_app(bundle):
    app, generator = FastAPI(openapi_url=None), np.random.default_rng()
    readouts = [to_qulacs(circuit.read(bundle.num_qubits)) for circuit in bundle.circuits]
    for readout in readouts:
        QuantumCircuitOptimizer().optimize_light(readout)

    @app.post("/decode")
    async def decode_only(request: Request):
        size = len(orjson.loads(await request.body())["qasm"])
        return Response(b"%d" % size, media_type="application/json")

    @app.post("/qulacs")
    async def predict(request: Request):
        document = orjson.loads(await request.body())
        shots = document.get("shots", bundle.default_shots)
        state = qulacs.QuantumState(bundle.num_qubits)
        convert_QASM_to_qulacs_circuit(document["qasm"].splitlines()).update_quantum_state(state)
        scores = bundle.bias.copy()
        for listing, readout in zip(bundle.circuits, readouts, strict=True):
            final = state.copy()
            readout.update_quantum_state(final)
            listed = np.abs(final.get_vector()[listing.outcomes]) ** 2
            if shots:
                listed /= max(1, listed.sum())
                listed = generator.multinomial(shots, [*listed, 0])[:-1] / shots
            scores += listed @ listing.weights
        answer = {
            "label": bundle.labels[scores.argmax()],
            "scores": dict(zip(bundle.labels, scores.tolist(), strict=True)),
        }
        return Response(orjson.dumps(answer), media_type="application/json")

    async def with_bare_route(scope, receive, send):
        """`/bare` only decodes the body, with no framework in between."""
        if scope.get("path") != "/bare":
            return await app(scope, receive, send)
        parts = [await receive()]
        while parts[-1].get("more_body"):
            parts.append(await receive())
        body = b"%d" % len(orjson.loads(b"".join(part["body"] for part in parts))["qasm"])
        headers = [(b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})

    return with_bare_route


if __name__ == "__main__":
    app = create_app(read_bundle(locate(sys.argv[1])[0]))
    uvicorn.run(
        app,
        port=int(sys.argv[2]),
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
