"""A notification service on loopback, for Apprise's json:// URLs."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.rig.waiting import wait_for

SECRET = "s3cr3t"


class PhoneService:
    """Set `status` to refuse, or clear `answering` to hang. `messages` has those that it took."""

    def __init__(self, status=200, takes_pictures=True):
        self.status, self.messages, self.tries = status, [], 0
        self.answering = threading.Event()
        self.answering.set()
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = 400 if message.get("attachments") and not takes_pictures else service.status
                service.tries += 1
                if not service.answering.is_set():
                    service.answering.wait()
                    return
                if status == 200:
                    service.messages.append(message)
                self.send_response(status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"json://me:{SECRET}@127.0.0.1:{self._server.server_port}/{SECRET}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def wait_for(self, count=1):
        wait_for(lambda: len(self.messages) >= count, lambda: f"{count} message(s): {self.messages}")
        return self.messages[count - 1]

    def close(self):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()
