"""API keys and TLS."""

import codecs
import hashlib
import os
import re
import ssl

from eqs_serve.errors import InputError
from eqs_serve.server.errors import Unauthorized
from eqs_serve.server.settings import ServerSettings


class ApiKeys:
    """Keys are compared by digest, so the time that a guess takes says nothing about a key."""

    def __init__(self, settings: ServerSettings) -> None:
        keys = os.fsencode(os.environ.get("EQS_API_KEYS", "")).replace(b",", b" ").split()
        if "EQS_API_KEYS" in os.environ and not keys:
            raise InputError("EQS_API_KEYS is set but holds no key: fill it, or unset it")
        if file := settings.api_keys_file:
            text = re.sub(rb"(^|\s)#.*", rb"\1", file.read_bytes().removeprefix(codecs.BOM_UTF8))
            listed = [key for part in re.split(rb"[,\r\n]", text) if (key := part.strip())]
            if not listed:
                raise InputError(f"{file} holds no key: write one a line")
            keys += listed
        self._digests = {hashlib.sha256(key).digest() for key in keys}
        self.required = bool(keys)

    def check(self, headers: dict[bytes, bytes]) -> None:
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        offered = (token.strip() if scheme.lower() == b"bearer" else b"", headers.get(b"x-api-key"))
        if not any(key and hashlib.sha256(key).digest() in self._digests for key in offered):
            raise Unauthorized("send a valid API key, as 'Authorization: Bearer KEY' or X-API-Key")


def tls_context(settings: ServerSettings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        return None
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        return context
    except OSError as error:
        files = " and ".join(str(file) for file in (settings.tls_cert, settings.tls_key) if file)
        raise InputError(
            f"cannot load a PEM certificate and its unencrypted key from {files}: {error.strerror}"
        ) from None
