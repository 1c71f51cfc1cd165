"""The image's health check: is the server of this container ready, on whatever port it was given?

    python healthcheck.py [PID]

It reads the flags of process 1, or of PID, and exits with status 0 if /readyz answers 200.
"""

import argparse
import http.client
import os
import ssl
import sys
from pathlib import Path


def is_ready(process: str = "1") -> bool:
    flags = argparse.ArgumentParser(add_help=False)
    flags.add_argument("--host", default="127.0.0.1")
    flags.add_argument("--port", type=int, default=8000)
    flags.add_argument("--tls-cert")
    words = os.fsdecode(Path("/proc", process, "cmdline").read_bytes()).split("\0")
    given, _ = flags.parse_known_args(words[words.index("serve") + 1 :])
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(given.host, given.host)
    connection = http.client.HTTPConnection(host, given.port, timeout=2)
    if given.tls_cert:  # The certificate names the public host, and nothing secret is sent.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = http.client.HTTPSConnection(host, given.port, timeout=2, context=context)
    connection.request("GET", "/readyz")
    return connection.getresponse().status == 200


if __name__ == "__main__":
    sys.exit(not is_ready(*sys.argv[1:]))
