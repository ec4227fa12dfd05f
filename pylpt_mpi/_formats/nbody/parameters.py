"""The parameter file of a Gadget run, for what its snapshots and initial conditions leave out.

A binary header has no units, and initial conditions may lack their box and background. The file is
sought by names made from the snapshot's, and then among those nearby whose InitCondFile it is.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.format import WHOLE
from pylpt_mpi._formats.nbody.names import with_usual_names
from pylpt_mpi._formats.nbody.part import NUMBERED, ROUNDING, Subfile
from pylpt_mpi._formats.text import read_text

_PATTERNS = ("*.param", "*param*.txt", "*-usedvalues")
_MAX_BYTES = 2**20
_BACKGROUND = ("Omega0", "OmegaLambda", "HubbleParam")
_UNITS = ("UnitLength_in_cm", "UnitMass_in_g", "UnitVelocity_in_cm_per_s")


def parse_settings(text: str) -> Iterator[tuple[str, str]]:
    """Each key and value of a parameter file of Gadget's kind. A missing value is "".

    The codes read a line's first two words. An = or a : between them is a slip that loses no key.
    """
    for line in text.splitlines():
        setting = re.split(r"[%;]|(?<!\S)#", line)[0]
        if words := re.sub(r"^(\s*[\w-]+)\s*[=:]", r"\1 ", setting).split():
            yield words[0], "".join(words[1:2])


def with_parameter_file(part: Subfile) -> Subfile:
    """The part, with what its run's parameter file adds if it needs that. For one rank.

    Gadget takes the box, the background and the first time from its parameters, so initial
    conditions may have zeros in their place.
    """
    has_unit = {"UnitLength_in_cm", "UnitLength_In_CGS"} & {*part.stated}
    if part.is_swift or (has_unit and part.number("BoxSize", 0) and part.number("Omega0", 0)):
        return part
    if (run := _by_own_name(part) or _that_starts_from(part)) is None:
        return part
    blank = ["BoxSize", *(() if part.number("Omega0", 0) else _BACKGROUND)]
    added = {x: run.stated[x] for x in blank if x in run.stated and not part.number(x, 0)}
    has_time = any(part.number(x, 0) for x in ("Time", "Redshift", "Scale-factor"))
    if not has_time and (a := run.number("TimeBegin", 0)) > 0:
        added |= {"Time": a, "Redshift": 1 / a - 1}
    return replace(part, stated={**run.stated, **part.stated, **added})


def advice(part: Subfile) -> str:
    """The sentence that tells where to put a parameter file."""
    beside, *_, used = _own_names(part.path)
    return f"Copy the run's parameter file to {beside}, or to {used}."


def _own_names(path: Path) -> list[Path]:
    """Those made from the file's name; and Gadget's own copy, which may be above a snapdir."""
    match = NUMBERED.fullmatch(path.name)
    whole = match[1] + match[3] if match else path.name
    names = dict.fromkeys([whole, path.name, _stem(path.name), path.stem])
    folder = path.absolute().parent
    folder = folder.parent if folder.name.startswith("snapdir") else folder
    return [*(path.with_name(f"{x}.param") for x in names), folder / "parameters-usedvalues"]


def _stem(name: str) -> str:
    """Without what Gadget adds to its InitCondFile."""
    return re.sub(r"(\.\d+)?(\.hdf5|\.h5)?$", "", name)


def _by_own_name(part: Subfile) -> Subfile | None:
    runs = map(_read, filter(Path.is_file, _own_names(part.path)))
    return next((run for run in runs if _has_same_box(run, part) and not _is_whole(run)), None)


def _that_starts_from(part: Subfile) -> Subfile | None:
    """One in the same folder or the one above, with this InitCondFile. Several must agree.

    Our whole file counts only if it is alone, since the run may have been made with another.
    """
    own, runs = part.path.absolute().parent, {}
    whole = None
    paths = (path for folder in (own.parent, own) for x in _PATTERNS for path in folder.glob(x))
    for path in sorted(filter(Path.is_file, paths)):
        with suppress(InputError):
            run = _read(path)
            start = Path(run.stated.get("InitCondFile", ""))
            if _stem(start.name) != _stem(part.path.name) or not _has_same_box(run, part):
                continue
            if _is_whole(run):
                whole = run
            else:
                runs[tuple(run.number(x, 0) for x in ("BoxSize", *_BACKGROUND, *_UNITS))] = run
    if not runs:
        return whole
    return runs.popitem()[1] if len(runs) == 1 else None


def _is_whole(run: Subfile) -> bool:
    """Whether it is named as the ready-to-run file that we write beside its InitCondFile."""
    start = run.stated.get("InitCondFile")
    return run.path.name in (f"{start}{suffix}{WHOLE}.param" for suffix in ("", ".hdf5"))


def _has_same_box(run: Subfile, part: Subfile) -> bool:
    """A parameter file with another BoxSize is another run's."""
    size, own = run.number("BoxSize", 0), part.number("BoxSize", 0)
    return size > 0 and (not own or math.isclose(size, own, rel_tol=ROUNDING))


def _read(path: Path) -> Subfile:
    settings = parse_settings(read_text(path, "parameter file", _MAX_BYTES))
    return Subfile(
        path, with_usual_names({key: x.partition("#")[0] for key, x in settings if x}), {}
    )
