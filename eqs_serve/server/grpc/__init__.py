"""The Open Inference Protocol over gRPC. Imported only for `--grpc-port`, as it needs an extra."""
