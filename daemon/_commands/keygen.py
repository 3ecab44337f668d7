"""`ngarch keygen`."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def keygen(name: Annotated[Path, Argument(help="Writes NAME.key and NAME.key_secret.")]) -> None:
    """Make a CURVE key pair. Hand out the .key file; keep the other."""
    from ngarch.daemon._net.keys import create

    print(*create(name), sep="\n")
