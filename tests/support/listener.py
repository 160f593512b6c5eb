"""A web server on loopback that records requests: a webhook, a proxy or a faulty Prefect server."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "hunter2-T0KEN"


class Listener(ThreadingHTTPServer):
    """Answers everything with ``status`` and ``body``. ``messages`` has the JSON it accepted."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.body = 200, b"{}"
        self.paths, self.messages, self.logins = [], [], []
        self.delay = 0
        self.host = f"127.0.0.1:{self.server_port}"
        self.apprise_url = f"json://{self.host}/{SECRET}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def take(self):
        """The messages since the last call."""
        taken, self.messages = self.messages, []
        return taken

    def close(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        server = self.server
        content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.paths.append(self.path)
        server.logins.append(self.headers.get("Authorization"))
        time.sleep(server.delay)
        if content and server.status == 200:
            server.messages.append(json.loads(content))
        self.send_response(server.status)
        self.send_header("Content-Length", str(len(server.body)))
        self.end_headers()
        self.wfile.write(server.body)

    do_GET = do_POST = do_CONNECT = answer

    def log_message(self, *_):
        pass
