"""Health and reflection, through gRPC's own clients."""

from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from tests.server.grpc.clients import address_of, channel_to, outcome
from tests.server.harness import PATIENCE, Server

SERVICE = "inference.GRPCInferenceService"
SERVING, NOT_SERVING = HealthCheckResponse.SERVING, HealthCheckResponse.NOT_SERVING


def test_health_follows_readiness_needs_no_key_and_holds_up_no_stop(models, tmp_path):
    flags, keys = ("--poll", 0.02, "--grpc-port", 0, "--timeout", 10**5), {"EQS_API_KEYS": "k"}
    with Server(tmp_path, *flags, env=keys) as server, channel_to(address_of(server)) as channel:
        health = HealthStub(channel)
        watched = health.Watch(HealthCheckRequest(), timeout=PATIENCE)
        assert next(watched).status == health.Check(HealthCheckRequest()).status == NOT_SERVING
        (tmp_path / "small").symlink_to(models / "small")
        assert next(watched).status == SERVING
        assert health.Check(HealthCheckRequest(service=SERVICE)).status == SERVING
        assert outcome(health.Check, HealthCheckRequest(service="other"))[0] == "NOT_FOUND"
        server.process.terminate()
        assert [update.status for update in watched] == [NOT_SERVING]
        assert server.process.wait(PATIENCE) == 0


def test_a_client_without_the_proto_file_finds_the_service_by_reflection(server):
    with channel_to(address_of(server)) as channel:
        remote = ProtoReflectionDescriptorDatabase(channel)
        assert {SERVICE, "grpc.health.v1.Health"} <= set(remote.get_services())
        infer = DescriptorPool(remote).FindServiceByName(SERVICE).methods_by_name["ModelInfer"]
        assert "model_name" in infer.input_type.fields_by_name
