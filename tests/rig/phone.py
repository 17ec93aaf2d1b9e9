"""Notification services on loopback: a stand-in that takes any request, and the real ntfy server."""

import contextlib
import json
import subprocess
import threading
import urllib.request
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from agent.tools.demo.broker import reserved_port
from tests.rig.waiting import wait_for

SECRET = "s3cr3t"


@dataclass
class Request:
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class PhoneService:
    """Set `status` to refuse, or clear `answering` to hang. `messages` has the JSON that it took.

    `status` may be a function of the request. `url` is for Apprise's json://.
    """

    def __init__(self, status=200, takes_pictures=True, headers=(), answer=b"{}"):
        self.status, self.messages, self.requests = status, [], []
        self.answering = threading.Event()
        self.answering.set()
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                request = Request(self.path, self.headers, body)
                message = request.json if body.startswith(b"{") else {}
                status = service.status(request) if callable(service.status) else service.status
                status = 400 if message.get("attachments") and not takes_pictures else status
                service.requests.append(request)
                if not service.answering.is_set():
                    service.answering.wait()
                    return
                if status == 200:
                    service.messages.append(message)
                self.send_response(status)
                for name, value in dict(headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(answer)

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"json://me:{SECRET}@{self.address}/{SECRET}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def wait_for(self, count=1):
        wait_for(lambda: len(self.messages) >= count, lambda: f"{count} message(s): {self.messages}")
        return self.messages[count - 1]

    def close(self):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()


class Ntfy:
    def __init__(self, address):
        self.address = address

    def get(self, url):
        with urllib.request.urlopen(url, timeout=10) as response:
            return response.read()

    def messages(self, topic):
        return [
            json.loads(line) for line in self.get(f"http://{self.address}/{topic}/json?poll=1").splitlines()
        ]

    def wait_for(self, topic, count=1):
        # It limits the requests of each address, but not of this one.
        wait_for(lambda: len(self.messages(topic)) >= count, lambda: f"{count} in {self.messages(topic)}")
        return self.messages(topic)[count - 1]


@contextlib.contextmanager
def running_ntfy(folder, *flags):
    with reserved_port() as port:
        address = f"127.0.0.1:{port}"
    (config := folder / f"ntfy-{port}.yml").write_text("")
    command = [
        "ntfy",
        "serve",
        "--config",
        config,
        "--listen-http",
        address,
        "--base-url",
        f"http://{address}",
    ]
    command += ["--visitor-request-limit-exempt-hosts", "127.0.0.1", *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        server = Ntfy(address)

        def is_up():
            with contextlib.suppress(OSError):
                return server.get(f"http://{address}/v1/health")

        try:
            wait_for(is_up, "ntfy to listen")
            yield server
        finally:
            process.kill()
