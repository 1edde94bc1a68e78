"""What the simulator shares with the service, beside the public client and schemas.

It is no public API. import-linter keeps the simulator from reaching past it.
"""

from slicewise import __version__, dashboard
from slicewise.cli.help import Commands
from slicewise.cli.terminal import (
    AsJson,
    Token,
    Url,
    console,
    errors,
    new_app,
    new_table,
    print_json,
    run,
    say,
    setting,
)
from slicewise.client import DEFAULT_URL, connect
from slicewise.errors import UsageError, suggest
from slicewise.files.measurements import read_measurements
from slicewise.files.readings import Reading, ReadOptions
from slicewise.files.writing import csv_cell
from slicewise.learning.arrays import Floats, Ints, Rng
from slicewise.learning.layout import Layout, link_matrices
from slicewise.learning.seeds import derive_rng
from slicewise.loopback import foreign_header
from slicewise.ports import available_port, local_url
from slicewise.schemas.base import LoadMbps, block_key, split_block_key
from slicewise.schemas.networks import LearnerKind
from slicewise.units import format_ms

__all__ = [
    "DEFAULT_URL",
    "AsJson",
    "Commands",
    "Floats",
    "Ints",
    "Layout",
    "LearnerKind",
    "LoadMbps",
    "ReadOptions",
    "Reading",
    "Rng",
    "Token",
    "Url",
    "UsageError",
    "__version__",
    "available_port",
    "block_key",
    "connect",
    "console",
    "csv_cell",
    "dashboard",
    "derive_rng",
    "errors",
    "foreign_header",
    "format_ms",
    "link_matrices",
    "local_url",
    "new_app",
    "new_table",
    "print_json",
    "read_measurements",
    "run",
    "say",
    "setting",
    "split_block_key",
    "suggest",
]
