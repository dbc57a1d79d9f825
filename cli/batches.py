"""The command that sweeps a scene's parameters. Its docstring is its help page."""

import csv
import io
import itertools
import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from .. import control, viewer
from ..control.cases import ENDING, check_size
from ..geometry.formats.source import as_text, read_bytes
from ..viewer.summary import PLOT, TABLE
from .scripts import Script, choose_parameters, find_scene

Settings = Annotated[tuple[str, ...], Parameter(show_default=False)]


def batch(
    scene: str,
    /,
    *,
    sweep: Settings = (),
    cases: Path | None = None,
    set: Settings = (),
    out: Path | None = None,
    frames: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Solve a scene for many values of its parameters. A second call solves what is missing.

    Args:
        scene: A name from `hydrostat list`, or a .py file that defines build().
        sweep: KEY=V1,V2,... If repeated, every combination is a case.
        cases: A CSV file with a column for each parameter and a row for each case.
        set: KEY=VALUE, for all cases. May be repeated.
        out: The folder for the runs, the table and the plot. By default, out/NAME-batch.
        frames: The number of steps of each case. By default, the scene's own.
        workers: Local processes. By default one for each GPU, or else for each core.
        scheduler: The address of a Dask scheduler, whose workers solve the cases instead.
    """
    name, build = find_scene(scene)
    out = out or Path("out", f"{name}-batch")
    if not sweep and cases is None:
        raise ValueError("Say what to vary: --sweep KEY=V1,V2, or --cases FILE.csv.")
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"{out} is a file, but --out takes a folder.")
    for path in (out / TABLE, out / PLOT):
        if path.exists() and not any(out.glob(f"*/{ENDING}")):
            raise FileExistsError(f"{path} exists, and is not a sweep's. Choose another --out.")
    choices = [*([_read_cases(cases)] if cases else []), *map(_alternatives, sweep)]
    check_size(math.prod(map(len, choices)))
    chosen = []
    for combination in itertools.product(*choices):
        settings = [*set, *itertools.chain(*combination)]
        keys = [setting.partition("=")[0].strip() for setting in settings]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise ValueError(f"{twice[0]} is given twice; give all its values in one place.")
        chosen.append(choose_parameters(build, settings)[0])
    options = {"frames": frames, "workers": workers, "executor": scheduler, "progress": True}
    ended = control.sweep(Script.of(scene, build), chosen, out, **options)
    viewer.summarise(out)
    failed = [case for case in ended if case.error]
    print(f"Solved {len(ended) - len(failed)} of {len(ended)} cases.")
    print(f"Wrote {out / TABLE} and {out / PLOT}.")
    for case in failed[:10]:
        print(f"{case.folder.name}: {case.error}", file=sys.stderr)
    if failed:
        raise RuntimeError(f"{len(failed)} of the cases failed; {out / TABLE} says why.")


def _alternatives(sweep: str) -> list[list[str]]:
    """KEY=V1,V2 as settings. A comma within brackets is part of a value."""
    key, equals, text = sweep.partition("=")
    values, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += character
    if not (equals and key.strip() and all(map(str.strip, values))):
        raise ValueError(f"--sweep takes KEY=V1,V2, such as friction=0.3,0.6, not {sweep!r}.")
    return [[f"{key}={value.strip()}"] for value in values]


def _read_cases(path: Path) -> list[list[str]]:
    """Each row's settings, from a table as a spreadsheet saves it. An empty cell sets nothing."""
    try:
        (data := read_bytes(path)).decode()
        return list(_rows(as_text(data).replace("\N{MINUS SIGN}", "-")))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f'{path}: Line {line} has letters in an unknown code page. Save it as "CSV UTF-8".'
        ) from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _rows(text: str) -> Iterator[list[str]]:
    text = re.sub(r"\Asep=.\s*\n", "\n", text)
    # Headings hold no decimal marks, so the first delimiter that follows a name is the file's.
    found = re.search(r'^"?[^\W\d]\w*"? *([;\t,])', text, re.M)
    delimiter = found[1] if found else ";"
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    rows = [(line, row) for line, row in rows if any(row)]
    if len(rows) > 1 and not _are_names(rows[0][1]) and _are_names(rows[1][1]):
        rows = rows[1:]  # A title.
    if len(rows) < 2 or not _are_names(names := rows[0][1]):
        raise ValueError("It needs a row of parameters' names, and under it a row for each case.")
    for line, row in rows[1:]:
        cells = list(itertools.zip_longest(names, row, fillvalue=""))
        if any(cell and not name for name, cell in cells):
            raise ValueError(
                f"Line {line} has a cell under no heading. If commas are also its decimal marks, "
                "save it with semicolons."
            )
        yield [f"{name}={_with_point(cell, delimiter, line)}" for name, cell in cells if cell]


def _are_names(row: list[str]) -> bool:
    return all(cell.isidentifier() for cell in row if cell)


def _with_point(cell: str, delimiter: str, line: int) -> str:
    """Spreadsheets use semicolons where the comma is the decimal mark."""
    grouping = r"\." if delimiter == ";" else ","
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({grouping}\d{{3}})+", cell):
        raise ValueError(
            f"Line {line} has {cell!r}, which is ambiguous: the mark may be decimal or may group "
            "thousands. Write it without grouping, or with one more decimal."
        )
    return cell.replace(",", ".") if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", cell) else cell
