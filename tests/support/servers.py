"""Servers on loopback: HTTP, MinIO for S3, and a relay that drops connections."""

import os
import re
import shutil
import socket
import socketserver
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

MINIO = shutil.which("minio", path=f"{Path(sys.prefix, 'minio/bin')}{os.pathsep}{os.environ['PATH']}")
KEY, SECRET = "test-key", "test-secret"


class Plain(SimpleHTTPRequestHandler):
    """Python's own server, which gives no ranges."""

    def log_message(self, *_):
        pass

    def handle(self):
        with suppress(ConnectionError):
            super().handle()


class Ranged(Plain):
    def do_GET(self):
        if not (span := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))):
            return super().do_GET()
        content, start = Path(self.translate_path(self.path)).read_bytes(), int(span[1])
        part = content[start : int(span[2]) + 1]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{start + len(part) - 1}/{len(content)}")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        return self.wfile.write(part)


@contextmanager
def serving(server):
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


def web(folder, handler):
    return serving(ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=folder)))


class Relay(socketserver.ThreadingTCPServer):
    """It passes bytes to a port and back, and drops a connection once it has sent each count in `drops`."""

    def __init__(self, port, drops=()):
        super().__init__(("127.0.0.1", 0), None)
        self.target, self.drops, self.sent = port, list(drops), 0
        self.address = f"127.0.0.1:{self.server_address[1]}"

    def finish_request(self, client, _):
        def forward():
            with suppress(OSError):
                while data := client.recv(2**16):
                    server.sendall(data)

        with socket.create_connection(("127.0.0.1", self.target)) as server, suppress(OSError):
            threading.Thread(target=forward, daemon=True).start()
            while data := server.recv(2**16):
                self.sent += len(data)
                if self.drops and self.sent > self.drops[0]:
                    self.drops.pop(0)
                    break
                client.sendall(data)


@contextmanager
def minio(folder):
    """Its port. It looks for no updates, reports nothing and has no console."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = {"ROOT_USER": KEY, "ROOT_PASSWORD": SECRET, "UPDATE": "off", "BROWSER": "off"}
    environment = {f"MINIO_{name}": value for name, value in (settings | {"CALLHOME_ENABLE": "off"}).items()}
    command = [MINIO, "server", "--quiet", "--address", f"127.0.0.1:{port}", folder / "objects"]
    with subprocess.Popen(
        command, env=environment | {"HOME": str(folder)}, stdout=subprocess.DEVNULL
    ) as server:
        try:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for _ in range(600):
                with suppress(OSError):
                    direct.open(f"http://127.0.0.1:{port}/minio/health/cluster").close()
                    break
                time.sleep(0.1)
            yield port
        finally:
            server.kill()


@contextmanager
def ftp(folder, name, password):
    """Its port."""
    from pyftpdlib import authorizers, handlers, ioloop, servers

    def serve():
        while not stop.is_set():
            loop.loop(timeout=0.01, blocking=False)

    users = authorizers.DummyAuthorizer()
    users.add_user(name, password, str(folder))
    handler = type("Handler", (handlers.FTPHandler,), {"authorizer": users, "auth_failed_timeout": 0})
    loop = ioloop.IOLoop()
    server = servers.FTPServer(("127.0.0.1", 0), handler, ioloop=loop)
    stop = threading.Event()
    (thread := threading.Thread(target=serve, daemon=True)).start()
    try:
        yield server.address[1]
    finally:
        stop.set()
        thread.join()
        server.close_all()
