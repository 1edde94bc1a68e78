"""Write the sentences in a slice's `caveats`.

A caveat warns of a block that is down, silent or unproven, of a failed set-up, or of a lack of
protection.
"""

from collections.abc import Iterator, Sequence

from slicewise.engine import SliceRecord, View, blocks_of, failed_blocks
from slicewise.schemas.times import from_ms

UNPROVEN = (
    "A block of its chain had almost no reports, so there this promise "
    "rests on latency_scale_ms alone."
)
_ABOUT_A_BLOCK, _DOWN = "Block ", " is down, so this slice's packets are lost there."
_OLD = "so this promise rests on old reports."
_FAILED = " failed to set this slice up."
_AVOIDED = " failed to set this slice up earlier. The slice avoids it until you change or move it."
_NO_SLA = "It asks for no reliability, so protection on demand never adds a second chain."
_ONE_CHAIN = "It has only one chain for now. It gets a second as soon as one is open to it."
_ONE_FIXED_CHAIN = "It has only one chain, since it was moved in an outage. Move it for a second."
_COMMON_RISK = "Its two chains share a risk that was listed after they were chosen. Move it."
_FOR_A_TENANT = {
    _NO_SLA: _NO_SLA,
    _ONE_CHAIN: _ONE_CHAIN,
    _DOWN: "A part of the network that carries this slice is down.",
    _FAILED: "A part of the network failed to set this slice up.",
    _OLD: f"A part of the network has fallen silent, {_OLD}",
}


def about_blocks(view: View, record: SliceRecord, silence_s: float) -> Iterator[str]:
    """Yield a sentence for each block of an active or booked slice that is down or silent.

    A silent block is mentioned only if the slice has a promise, and the block has reported before.
    """
    if "ended_ms" in record or not (view.down or "promised" in record):
        return
    for key in blocks_of(record):
        if (number := view.inventory.numbers.get(key)) is None:
            continue
        last_ms = view.records[number].last_report_ms
        if number in view.down:
            yield f"{_ABOUT_A_BLOCK}{key}{_DOWN}"
        elif "promised" in record and last_ms and view.now_ms - last_ms > 1000 * silence_s:
            yield (
                f"{_ABOUT_A_BLOCK}{key} has been silent since {from_ms(last_ms):%Y-%m-%d %H:%M:%S} "
                f"UTC, {_OLD}"
            )


def about_setups(record: SliceRecord) -> Iterator[str]:
    """Yield a sentence for each block that has failed to set a live slice up."""
    if "ended_ms" not in record:
        yield from (f"{_ABOUT_A_BLOCK}{key}{_FAILED}" for key in failed_blocks(record))
        yield from (f"{_ABOUT_A_BLOCK}{key}{_AVOIDED}" for key in record.get("avoids", ()))


def about_protection(view: View, record: SliceRecord) -> Iterator[str]:
    """Yield a sentence if a live slice has less protection than its terms suggest."""
    if "ended_ms" in record:
        return
    if record["protection"] == "on_demand" and "reliability" not in record:
        yield _NO_SLA
    elif record["protection"] == "always" and "backup" not in record:
        yield _ONE_CHAIN if "movable" in record else _ONE_FIXED_CHAIN
    elif "backup" in record and (route := view.inventory.route_of(record)):
        yield from [_COMMON_RISK] if view.inventory.risks.common_to(route) else ()


def for_a_domain(caveats: Sequence[str], domain: str) -> list[str]:
    """Leave out the caveats that name another domain's blocks."""
    own = f"{_ABOUT_A_BLOCK}{domain}/"
    return [text for text in caveats if text.startswith(own) or not text.startswith(_ABOUT_A_BLOCK)]


def for_a_tenant(caveats: Sequence[str]) -> list[str]:
    """Return the caveats that a tenant may see, reworded so that they name no block."""
    return [told for end, told in _FOR_A_TENANT.items() if any(c.endswith(end) for c in caveats)]
