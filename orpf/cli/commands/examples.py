from pathlib import Path
from typing import Annotated

from typer import Argument

from orpf.cli.printing import print_notes
from orpf.files import atomic, shipped_folder
from orpf.reports.text.escape import terminal


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write them.")] = Path("cases"),
) -> None:
    """Write the example grids, profiles and the tutorial notebook. A file that exists is kept.

    Example: orpf examples cases
    """
    for source in sorted(shipped_folder("_examples", "cases").iterdir()):
        target = folder / source.name
        if not source.is_file() or source.suffix == ".md":
            continue
        if not target.exists():
            with atomic(target) as scratch:
                scratch.write_bytes(source.read_bytes())
        elif not target.is_file() or target.read_bytes() != source.read_bytes():
            print_notes([f"{target} exists and differs from the example, so it was kept"])
            continue
        print(terminal(str(target)))
