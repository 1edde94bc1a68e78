"""Map a tenant's slice ids to the network's, and hide the network from tenants.

A tenant's slice has two ids. The tenant knows it by its *own id*, and operators and domain managers
know it by its id in the network. The network's id is derived from the tenant's name and the own id,
so two tenants may use the same own id.
"""

import hashlib
import uuid
from typing import TypeVar

from slicewise.engine import SliceRecord, Tenant
from slicewise.errors import SlicewiseError
from slicewise.limits import LOWEST_PRIORITY
from slicewise.orchestration import caveats
from slicewise.orchestration.presenting import Json
from slicewise.schemas.slices import SliceTerms

Terms = TypeVar("Terms", bound=SliceTerms)

_SEAL_LENGTH = 12  # the last group of a UUID
_UUID_LENGTH = 36
# Only what is listed passes, so that a new field or error tells a tenant nothing by default.
_FIELDS = (
    *SliceTerms.model_fields,
    *("state", "revision", "tenant", "own_id", "created_at", "expires_at", "ended_at", "moves"),
    *("predicted_ms", "delivered_ms", "expected_reward", "p_meet", "p_meet_now", "at_risk", "sla"),
    *("not_applied", "down", "preempted"),
)
_HIDDEN: Json = {
    "chain": (),
    "backup_chain": (),
    "shared_blocks": (),
    "displaced": (),
    "displaced_by": None,
    "setup": {},
    "cost": 0.0,
    "at_risk_blocks": (),
    "recent_moves": (),
    "exact_search": True,
}
_ABOUT_ITS_REQUEST = {
    *("invalid_json", "invalid_encoding", "unsupported_encoding", "invalid_request"),
    *("request_timeout", "body_too_large", "unauthorized", "forbidden", "unknown_slice"),
    *("id_conflict", "slice_started", "slice_ended", "revision_mismatch", "cursor_expired"),
    *("quota_exceeded", "rate_limited"),
}
_NO_ROOM = "There is no room for this load. Ask for less, or for another time or place."
_DETAILS = {
    "no_route": "The network does not reach that place.",
    "no_capacity": _NO_ROOM,
    "limit_reached": _NO_ROOM,
    "cannot_promise": "That target cannot be promised with this reliability, at this load, so far.",
    "unknown_network": "There is no such network.",
}


def _seal(tenant: Tenant, text: str) -> str:
    """Return a short hash that ties `text` to one tenant."""
    return hashlib.sha256(f"{tenant.name}/{text}".encode()).hexdigest()[:_SEAL_LENGTH]


def new_uuid(tenant: Tenant | None) -> str:
    """Return a new UUID for a slice.

    For a tenant, the UUID's last group is a hash of the tenant's name and the other groups.
    `id_in_network` recognises that hash, so the UUID also serves as the slice's id in the network.
    """
    text = str(uuid.uuid4())
    return text[:-_SEAL_LENGTH] + _seal(tenant, text[:-_SEAL_LENGTH]) if tenant else text


def id_in_network(tenant: Tenant | None, own_id: str) -> str:
    """Return the network's id for the slice that a tenant calls `own_id`."""
    if tenant is None:
        return own_id
    if len(own_id) == _UUID_LENGTH and own_id.endswith(_seal(tenant, own_id[:-_SEAL_LENGTH])):
        return own_id
    return f"{own_id:.80}@{tenant.name:.32}.{_seal(tenant, own_id)}"


def belongs_to(tenant: Tenant | None, own_id: str, record: SliceRecord) -> bool:
    """Say whether the record is the tenant's slice `own_id`. With no tenant, the answer is yes.

    The network's id is no proof, because an operator may give a slice any id.
    """
    return tenant is None or (record.get("tenant"), record.get("own_id")) == (tenant.name, own_id)


def permitted_terms(tenant: Tenant, request: Terms, is_new: bool) -> Terms:
    """Return the terms if the tenant's token allows them, or else raise `forbidden`.

    If a new slice gives no priority, and the token does not allow the default, the slice gets the
    most important priority that the token allows.
    """
    if request.match or (not is_new and "match" in request.model_fields_set):
        detail = "match: only an operator may set it, since it could capture others' traffic."
        raise SlicewiseError("forbidden", detail)
    if request.priority >= tenant.highest_priority:
        return request
    if "priority" in request.model_fields_set:
        detail = f"priority: this token may ask for {tenant.highest_priority} to {LOWEST_PRIORITY}."
        raise SlicewiseError("forbidden", detail)
    return request.model_copy(update={"priority": tenant.highest_priority}) if is_new else request


def as_its_tenant_sees(shown: Json) -> Json:
    """Return a slice under its tenant's own id, with nothing about blocks or other slices."""
    told = {"id": shown["own_id"], "caveats": caveats.for_a_tenant(shown["caveats"])}
    return told | {name: shown[name] for name in _FIELDS} | _HIDDEN


def told_to_a_tenant(error: SlicewiseError) -> SlicewiseError:
    """Return the error as a tenant may see it, with nothing about blocks or other slices."""
    if error.extra.get("fields") == ["where"]:  # its hints would list the blocks' labels
        detail = "where: give labels and values that the network has. Its operator knows them."
        return SlicewiseError(error.code, detail, fields=["where"])
    if error.code in _ABOUT_ITS_REQUEST:
        return error
    detail = _DETAILS.get(error.code, "Slicewise cannot answer now. Try again soon.")
    if lowest_ms := error.extra.get("lowest_latency_ms"):
        detail += f" The lowest latency that could be promised is {lowest_ms:g} ms."
        return SlicewiseError(error.code, detail, lowest_latency_ms=lowest_ms)
    return SlicewiseError(error.code, detail, error.status)
