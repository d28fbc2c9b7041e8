"""A stand-in for the bulletin services, on loopback."""

import contextlib
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from helpers import columns, event, isf, origin, pick

PLACED = pick() + columns(77, (11, "IR"), (45, "-11.9873  -76.8422   575.0    0.0"))


def bulletin(query):
    day = f"{query['start_year']}/{int(query['start_month']):02}/{int(query['start_day']):02}"
    return 200, "<pre>Events found: 1\n" + isf(event(day.replace("/", ""), [origin(f"{day} 00:18:33")], [PLACED]))


class Service(BaseHTTPRequestHandler):
    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query), path=urlsplit(self.path).path)
        self.server.asked.append(query)
        reply = self.server.script.pop(0) if self.server.script else bulletin
        status, text, *missing = reply(query) if callable(reply) else reply
        body = text if isinstance(text, bytes) else text.encode()
        if status is None:
            time.sleep(0.5)
            return
        self.send_response(status)
        if self.server.retry_after:
            self.send_header("Retry-After", self.server.retry_after.pop(0))
        self.send_header("Content-Length", str(len(body) + sum(missing)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Service) as started:
        started.asked, started.script, started.url = [], [], f"http://127.0.0.1:{started.server_port}"
        started.retry_after = []
        threading.Thread(target=started.serve_forever, args=(0.02,), daemon=True).start()
        yield started
        started.shutdown()
