"""One address in front of a store, as a proxy or a managed service gives."""

import select
import socket
import socketserver
import threading


class Relay(socketserver.ThreadingTCPServer):
    """Passes bytes to a store on loopback. On request it hangs up instead of passing a reply."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Pipe)
        self.store_port, self.replies_to_drop = port, 0
        self.url = f"redis://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Pipe(socketserver.BaseRequestHandler):
    def handle(self):
        relay, caller, is_script = self.server, self.request, False
        try:
            with socket.create_connection(("127.0.0.1", relay.store_port)) as store:
                while True:
                    source = select.select([caller, store], [], [])[0][0]
                    if not (data := source.recv(65536)):
                        return
                    if source is caller:
                        is_script = b"EVALSHA" in data
                    elif is_script and relay.replies_to_drop > 0:
                        relay.replies_to_drop -= 1
                        return
                    (store if source is caller else caller).sendall(data)
        except OSError:
            return
