"""A proxy on loopback, through which a test holds, refuses or changes a real server's answers."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


def page_of(status, **headers):
    """A failure in the words of a proxy."""
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return httpx.Response(status, headers=named, html=f"<html><h1>{status}</h1></html>")


class Proxy(ThreadingHTTPServer):
    """Each POST goes to `on_post`, with its body and a function that asks the server.

    That gives the response, or None to hang up. `posts` has each one's path and body.
    """

    def __init__(self, server, on_post=lambda body, forward: forward(), port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.behind, self.on_post, self.posts = server, on_post, []
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._send(self._forward(None))

    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.posts.append((self.path, body))
        if response := self.server.on_post(body, lambda: self._forward(body)):
            self._send(response)

    def _forward(self, body):
        client, headers = self.server.behind.client, self.headers.items()
        return client.request(self.command, self.path, content=body, headers=headers)

    def _send(self, response):
        with contextlib.suppress(ConnectionError):  # The client may have left.
            self.send_response_only(response.status_code)
            for name, value in response.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(response.content)
