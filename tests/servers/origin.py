"""A web server with files of known sizes, and clients that count what they receive."""

import socket
import socketserver
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler

HOST = "127.0.0.1"
SITE = "media.test"
SIZES = {"/index.html": 1234, "/film.mp4": 300_000, "/a%20b.txt": 17, "/empty": 0} | {
    f"/clips/{number}.mp4": 2000 + 137 * number for number in range(30)
}


class _Files(BaseHTTPRequestHandler):
    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        size = SIZES.get(self.path.partition("?")[0])
        body = b"no such file" if size is None else b"x" * size
        self.send_response(404 if size is None else 200)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "max-age=600")
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    """Yields the port. http.server's own server class would look its name up in the DNS."""
    with socketserver.ThreadingTCPServer((HOST, 0), _Files) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@dataclass(frozen=True)
class Reply:
    client: str
    method: str
    target: str
    status: int
    body_bytes: int
    all_bytes: int

    @property
    def counts(self):
        return (self.method, self.status) == ("GET", 200)


def fetch(port, client, method, target, host=SITE):
    """One request from the address `client`."""
    form = "a=1" if method == "POST" else ""
    headers = [f"Host: {host}", "User-Agent: Player/1.0 (X11; Linux)", "Connection: close"]
    headers += [f"Content-Length: {len(form)}"] * bool(form)
    with socket.create_connection((HOST, port), 90, (client, 0)) as connection:
        connection.sendall("\r\n".join([f"{method} {target} HTTP/1.1", *headers, "", form]).encode())
        received = b"".join(iter(lambda: connection.recv(1 << 16), b""))
    head, _, body = received.partition(b"\r\n\r\n")
    return Reply(client, method, target, int(head.split()[1]), len(body), len(received))
