"""gRPC clients on the published stubs, for the tests and the benchmarks."""

import contextlib

import grpc
from tritonclient.grpc import service_pb2, service_pb2_grpc

from tests.server.harness import PATIENCE, Traffic

# Channels to one address would share a connection, and so a worker.
_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]


def address_of(server):
    return server.events("listening")[0]["grpc"]


def channel_to(address, certificate=None, options=()):
    options = [*_OPTIONS, *options]
    if certificate:
        return grpc.secure_channel(address, grpc.ssl_channel_credentials(certificate), options)
    return grpc.insecure_channel(address, options)


@contextlib.contextmanager
def connected(*where, **options):
    with channel_to(*where, **options) as channel:
        yield service_pb2_grpc.GRPCInferenceServiceStub(channel)


def request_for(name, *texts, **parameters):
    """Circuits in a tensor's typed contents, as KServe's client sends them."""
    request = service_pb2.ModelInferRequest(model_name=name)
    qasm = request.inputs.add(name="qasm", datatype="BYTES", shape=[len(texts)])
    qasm.contents.bytes_contents.extend(map(str.encode, texts))
    for key, value in parameters.items():
        field = "string_param" if isinstance(value, str) else "int64_param"
        setattr(request.parameters[key], field, value)
    return request


def outcome(method, request, **options):
    """The name of a call's status, and its details."""
    call = method.future(request, **{"timeout": PATIENCE} | options)
    return call.code().name, call.details()


class GrpcTraffic(Traffic):
    """Takes an address and a request. A client stops once nothing listens there."""

    def __init__(self, address, request, clients=4):
        super().__init__(address, None, request, clients)

    def _run(self, address, path, request, keep_alive):
        with connected(address) as stub:
            while not self._stop.is_set():
                try:
                    answer = stub.ModelInfer(request, timeout=PATIENCE)
                except grpc.RpcError as error:
                    if error.details().startswith("failed to connect"):
                        self.failures.append(ConnectionRefusedError(error.details()))
                        return
                    self.failures.append(error)
                else:
                    scores = [*answer.outputs[1].contents.fp64_contents]
                    self.answers.append({"version": int(answer.model_version), "scores": scores})
