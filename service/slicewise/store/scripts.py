"""The Lua scripts, each put together from the files that it needs."""

import hashlib
from importlib.resources import files

from slicewise.store import keys


class Script:
    def __init__(self, *names: str) -> None:
        table = ", ".join(f"{part} = KEYS[{i}]" for i, part in enumerate(keys.PARTS, start=1))
        head = f"local FORMAT, PART_COUNT, key = {keys.FORMAT}, {len(keys.PARTS)}, {{{table}}}"
        folder = files("slicewise.store") / "lua"
        parts = [(folder / f"{name}.lua").read_text("utf-8") for name in ("network", *names)]
        self.source = "\n".join([head, *parts])
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


TURN = Script("promises", "slices", "guard", "activity", "reports", "turn")
CONFIGURE = Script("configure")
STAGE = Script("promises", "slices", "stage")
REPLACE = Script("replace")
READ = Script("read")
TAKE_STREAM = Script("take_stream")
