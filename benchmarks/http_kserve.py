"""Check that KServe's own clients get the scores of `/v1` from a running server.

    python -m benchmarks.http_kserve URL MODEL FILE... [--also-grpc HOST:PORT]

Run it in an environment of its own (`pip install kserve`): that package pins many others.
"""

import argparse
import asyncio
from pathlib import Path

import httpx
import numpy as np
from kserve import InferenceGRPCClient, InferenceRESTClient, InferInput, InferRequest, RESTConfig


async def main(url, model, files, grpc):
    texts = [Path(file).read_text() for file in files]
    answer = httpx.post(f"{url}/v1/models/{model}/predict", json={"qasm": texts, "seed": 1}).json()
    expected = [list(prediction["scores"].values()) for prediction in answer["predictions"]]
    async with InferenceRESTClient(RESTConfig(protocol="v2")) as client:
        assert await client.is_server_live(url)
        assert await client.is_server_ready(url)
        assert await client.is_model_ready(url, model)
        for binary in (False, True):
            qasm = InferInput("qasm", [len(texts)], "BYTES")
            qasm.set_data_from_numpy(np.array(texts, object), binary_data=binary)
            request = InferRequest(model, [qasm], parameters={"seed": 1})
            response = await client.infer(url, request, model_name=model)
            assert response.get_output_by_name("scores").as_numpy().tolist() == expected
            print(f"{'binary' if binary else 'JSON'} input: the scores of {len(texts)} are equal")
            if grpc:
                async with InferenceGRPCClient(grpc) as remote:
                    response = await remote.infer(request)
                assert response.get_output_by_name("scores").as_numpy().tolist() == expected
                print("  and so they are over gRPC")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("url")
    parser.add_argument("model")
    parser.add_argument("files", nargs="+")
    parser.add_argument("--also-grpc", dest="grpc", help="the server's gRPC address")
    asyncio.run(main(**vars(parser.parse_args())))
