"""`slicewise init`: write example files to start from."""

from pathlib import Path
from typing import Annotated

import typer

from slicewise.cli.terminal import say
from slicewise.errors import UsageError
from slicewise.files.writing import write_whole

_PACKAGE = Path(__file__).parent.parent
_NAMES = ("network.yaml", "measurements.csv")


def init(
    folder: Annotated[Path, typer.Argument(help="The folder for the two files.")] = Path(
        "examples"
    ),
) -> None:
    """Write an example network file, and measurements for it.

    No existing file is overwritten.
    """
    # A wheel carries them; an editable install finds them in the checkout.
    source = next(p for p in (_PACKAGE / "examples", _PACKAGE / "../../examples") if p.is_dir())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    for name in _NAMES:
        if (path := folder / name).exists():
            say(f"Kept {path}, which was there already.")
        else:
            write_whole(path, (source / name).read_bytes())
            say(f"Wrote {path}.")
    say(f"With `slicewise serve` running, next: slicewise apply lab {folder / _NAMES[0]}")
