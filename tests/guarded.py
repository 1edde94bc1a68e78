"""A server that requires tokens, and its callers."""

import secrets
import uuid
from contextlib import contextmanager

import httpx

from slicewise.client import POOL
from slicewise.tokens import Grant, digest, read_grants, write_grants
from tests.calls import Net, network_document
from tests.harness import command, serving


class Guarded:
    def __init__(self, folder):
        self.file, self.tokens = folder / "tokens.json", {}
        write_grants(self.file, [])
        self.grant("operator", "operator")
        self.grant("viewer", "viewer")

    def run(self, *words):
        return command("slicewise", "token", *words, "--tokens", self.file)

    def create(self, name, role, *scope):
        """As a user would."""
        self.tokens[name] = self.run("create", name, "--role", role, *scope).stdout.strip()

    def grant(self, name, role, **scope):
        """The quick way. It replaces any token of that name."""
        token = self.tokens[name] = secrets.token_hex()
        others = [grant for grant in read_grants(self.file) if grant.name != name]
        new = Grant(name=name, role=role, sha256=digest(token.encode()), **scope)
        write_grants(self.file, [*others, new])

    def net(self, holder, network="ours"):
        headers = {"Authorization": f"Bearer {self.tokens.get(holder, holder)}"} if holder else {}
        http = httpx.Client(base_url=self.server.url, headers=headers, timeout=60, limits=POOL)
        return Net(http, network)

    def network(self, document=None):
        net = self.net("operator", uuid.uuid4().hex)
        assert net.put("", document or network_document()).status_code == 201
        return net

    def tenant(self, net, name=None, **limits):
        self.grant(name := name or uuid.uuid4().hex, "tenant", network=net.name, **limits)
        tenant = self.net(name, net.name)
        tenant.tenant, tenant.token = name, self.tokens[name]
        return tenant


@contextmanager
def guarding(folder, *flags):
    guarded = Guarded(folder)
    with serving(folder, "--tokens", guarded.file, *flags) as guarded.server:
        yield guarded
