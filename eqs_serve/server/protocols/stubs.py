"""The protocol's gRPC messages, as Triton publishes them.

They are the standard's own, plus the model's configuration that `perf_analyzer` asks for.
"""

import os

from eqs_serve.errors import EqsError, needing_extra

os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # Its own lines would break the log's JSON.

with needing_extra("grpc", "--grpc-port"):
    import grpc
    from google.protobuf.message import DecodeError
    from grpc_health.v1 import health_pb2, health_pb2_grpc
    from grpc_reflection.v1alpha import reflection

    try:
        from tritonclient.grpc import service_pb2 as messages
    except TypeError:  # Every set of stubs names its messages alike, and protobuf allows one.
        raise EqsError(
            "--grpc-port cannot load Triton's gRPC stubs, because this process has loaded other "
            "stubs of the same protocol, such as KServe's: serve from a process of its own"
        ) from None

SERVICE = "inference.GRPCInferenceService"
__all__ = ["DecodeError", "grpc", "health_pb2", "health_pb2_grpc", "messages", "reflection"]
