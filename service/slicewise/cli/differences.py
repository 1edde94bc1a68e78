"""What applying a network document would change, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from slicewise.schemas import Block, Network
from slicewise.schemas.networks import MaintenanceWindow

_PLACE = {"labels", "links", "area", "risks", "maintenance"}


def between(old: Network, new: Network, reports: Mapping[str, int], reset: bool) -> list[str]:
    """List the changes from one network document to another, with the learning that is lost.

    `reports` gives the number of reports that each old block has learned from.
    """
    lines = list(_changed("", _settings(old), _settings(new)))
    before, after = old.blocks_by_key(), new.blocks_by_key()
    for key, block in after.items():
        if key in before:
            lines += _changed(
                f"{key} ", *(b.model_dump(exclude=_PLACE) for b in (before[key], block))
            )
            lines += _moved(key, before[key], block)
            if block.enabled and not before[key].enabled:
                lines.append(f"This ends the drain of {key}. To keep it, set `enabled: false`.")
        else:
            lines.append(f"Adds {key}, with nothing learned.")
    for key in (key for key in before if key not in after):
        count = reports.get(key)
        lines.append(
            f"Removes {key}{f': what it learned from {count:,} reports is lost' if count else ''}."
        )
    orders = [[domain.name for domain in document.domains] for document in (old, new)]
    if orders[0] != orders[1]:
        lines.append(f"Domains: {', '.join(orders[0])} → {', '.join(orders[1])}")
    if reset:
        lines.append(
            f"Resets every block: what was learned from {sum(reports.values()):,} reports is lost."
        )
    return lines


def _settings(network: Network) -> dict[str, Any]:
    """Return a network's settings, including those that its document omits at their defaults."""
    fields = {name: value for name, value in network if name != "domains"}
    return {k: dict(v) if isinstance(v, BaseModel) else v for k, v in fields.items()}


def _changed(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name, value in new.items():
        if isinstance(value, dict):
            yield from _changed(f"{prefix}{name}.", old[name], value)
        elif value != old[name]:
            shown = [str(each).lower().removesuffix(".0") for each in (old[name], value)]
            yield f"{prefix}{name}: {shown[0]} → {shown[1]}"


def _moved(key: str, old: Block, new: Block) -> Iterator[str]:
    if old.labels != new.labels:
        shown = [", ".join(map("=".join, each.labels.items())) or "none" for each in (old, new)]
        yield f"{key} labels: {shown[0]} → {shown[1]}"
    if (old.links or None) != (new.links or None):
        yield f"{key} links: {', '.join(old.links or ['all'])} → {', '.join(new.links or ['all'])}"
    if old.risks != new.risks:
        shown = [", ".join(each.risks) or "none" for each in (old, new)]
        yield f"{key} risks: {shown[0]} → {shown[1]}"
    if old.area != new.area:
        yield f"{key} area: {('changed' if old.area else 'added') if new.area else 'removed'}"
    for verb, one, other in (("adds", new, old), ("removes", old, new)):
        for window in (each for each in one.maintenance if each not in other.maintenance):
            yield f"{key} maintenance: {verb} {in_words(window)}"


def in_words(window: MaintenanceWindow) -> str:
    return f"{window.starts_at:%Y-%m-%d %H:%M:%S} to {window.ends_at:%Y-%m-%d %H:%M:%S} UTC"
