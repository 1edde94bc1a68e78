"""A real nginx on loopback."""

import socket
from contextlib import contextmanager

from tests.harness import Process, tool, wait_for

_AROUND_A_SERVER = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
  access_log off;
  client_body_temp_path .; proxy_temp_path .;
  fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  %s
}
"""


@contextmanager
def nginx(folder, server_block, port):
    (folder / "nginx.conf").write_text(_AROUND_A_SERVER % server_block)
    with Process([tool("nginx"), "-p", folder, "-c", "nginx.conf"], folder / "nginx.log"):
        wait_for(lambda: socket.create_connection(("127.0.0.1", port))).close()
        yield
