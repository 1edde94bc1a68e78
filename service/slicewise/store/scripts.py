"""Bundle the Lua modules into scripts. Redis has no `require`, so each script brings its own."""

import hashlib
import json
import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple, get_type_hints

from slicewise import limits
from slicewise.schemas.activity import KEPT_S, PERIOD_S
from slicewise.store import keys
from slicewise.store.codec import MOST_TALLY, SLA_BUCKET_RATIO, SLA_LOWEST_MS
from slicewise.store.failures import Effect
from slicewise.store.records.history import SlaDay
from slicewise.store.records.networks import Meta
from slicewise.store.records.reports import JournalEntry, JournalRow, OutageRow

# fmt: off
COMMANDS = {
    "DEL": 1, "EXISTS": 1, "EXPIRE": 2, "GET": 1, "HDEL": 2, "HGET": 2, "HGETALL": 1,
    "HKEYS": 1, "HLEN": 1, "HMGET": 2, "HSCAN": 2, "HSET": 3, "LINDEX": 2, "LLEN": 1, "LPOP": 1,
    "LRANGE": 3, "LSET": 3, "LTRIM": 3, "PERSIST": 1, "RENAME": 2, "RPUSH": 2, "SET": 2, "TIME": 0,
    "UNLINK": 1, "XADD": 4, "XRANGE": 3, "XTRIM": 3, "ZADD": 3, "ZCOUNT": 3, "ZRANGE": 3,
    "ZREM": 2, "ZREMRANGEBYLEX": 3, "ZREMRANGEBYRANK": 3, "ZREMRANGEBYSCORE": 3,
    "ZSCAN": 2, "ZSCORE": 2,
}
"""Every command that a script may run, with the fewest arguments that it takes."""
# fmt: on

# With these flags, Redis refuses a script before it starts, and never part of the way through.
_FIRST_LINES = {
    Effect.READS: "#!lua flags=no-writes",
    Effect.FREES: "#!lua flags=allow-oom",
    Effect.GROWS: "#!lua",
}
_LAYOUT = {
    "FORMAT": keys.FORMAT,
    "PARTS": keys.PARTS,
    "FORMAT_1_PARTS": keys.FORMAT_1_PARTS,
    "BLANK_META": {
        name: kind()
        for name, kind in get_type_hints(Meta).items()
        if name in Meta.__required_keys__
    },
    "JOURNAL_ROW": {name: place for place, name in enumerate(JournalRow._fields, start=1)},
    "OUTAGE_ROW": {name: place for place, name in enumerate(OutageRow._fields, start=1)},
    "JOURNAL_ENTRY": {name: place for place, name in enumerate(JournalEntry._fields, start=1)},
    "SLA_DAY": {name: place for place, name in enumerate(SlaDay._fields, start=1)},
    "MOST_TALLY": MOST_TALLY,
    "SLA_BUCKET_RATIO": SLA_BUCKET_RATIO,
    "SLA_LOWEST_MS": SLA_LOWEST_MS,
    "REVIEWS_PER_TURN": limits.REVIEWS_PER_TURN,
    "RECENT_SAMPLES": limits.RECENT_SAMPLES,
    "HISTORY_AFTER_MS": 1000 * limits.HISTORY_AFTER_S,
    "CALM_SAMPLES": limits.CALM_SAMPLES,
    "DEFAULT_PRIORITY": limits.DEFAULT_PRIORITY,
    "LOWEST_PRIORITY": limits.LOWEST_PRIORITY,
    "UNPAIRED_SAMPLES": limits.UNPAIRED_SAMPLES,
    "OUTAGE_LOSSES": limits.OUTAGE_LOSSES,
    "PERIOD_MS": 1000 * PERIOD_S,
    "PERIODS_KEPT": KEPT_S // PERIOD_S,
}
"""The constants that Python and Lua must agree on. Lua requires them as the module `layout`."""


class Script(NamedTuple):
    source: str
    sha: str


@cache
def script(name: str, effect: Effect) -> Script:
    """Build the script lua/scripts/NAME.lua, with the modules that it requires put before it."""
    main, modules = _read(f"scripts/{name}"), {"layout": ""}

    def include(source: str) -> None:
        for required in re.findall(r"require\('(\w+)'\)", source):
            if required not in modules:
                include(text := _read(required))
                modules[required] = text

    include(main)
    code = "".join([main, *modules.values()])
    # The probe must fail if any other script would, so it checks the permission for every command.
    commands = COMMANDS if name == "probe" else re.findall(r"redis\.call\('(\w+)'", code)
    modules["layout"] = _layout_for(code, sorted(commands))
    source = "\n".join(
        [
            _FIRST_LINES[effect],
            "local modules = {}",
            "local function require(name) return modules[name] end",
            *(f"modules.{key} = (function()\n{text}\nend)()" for key, text in modules.items()),
            main,
        ]
    )
    return Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())


def _layout_for(code: str, commands: list[str]) -> str:
    """Return the Lua source of the `layout` module.

    It holds only the constants that `code` uses, since a script builds its modules on every call.
    """
    layout = _LAYOUT | {"COMMANDS": {command: COMMANDS[command] for command in commands}}
    return f"return {_lua({k: v for k, v in layout.items() if f'layout.{k}' in code})}"


def _read(name: str) -> str:
    return (files("slicewise.store") / "lua" / f"{name}.lua").read_text("utf-8")


def _lua(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name} = {_lua(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "{" + ", ".join(map(_lua, value)) + "}"
    return json.dumps(value)
