"""A configuration for this program from one for monofonIC, N-GenIC, 2LPTic or Gadget-4.

Each code's module has `code_of`, which knows its files by their keys, and `translate`, which fills
our tables from a `ParameterFile`. A setting that is not carried over is always named.
"""

import textwrap
from dataclasses import dataclass
from pathlib import Path

from pylpt_mpi._converters import gadget4, monofonic, ngenic
from pylpt_mpi._converters.parameter_file import ParameterFile
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import check_box
from pylpt_mpi._formats.nbody.parameters import parse_settings
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._run.config import MAX_BYTES, Tables, config_from_tables
from pylpt_mpi._run.values import as_written

_SECTIONS = ("cosmology", "box", "initial", "particles", "evolution", "output", "parallel")
_WIDTH = 100
#: Codes that share some of N-GenIC's keys, each by one of its own.
_OTHER_CODES = {"NCDM": "S-GenIC", "Ngrid": "MP-GenIC", "Init_Redshift": "L-PICOLA"}


@dataclass(frozen=True)
class Conversion:
    """A configuration, and what its header says of the settings that it does not repeat.

    Each of the `warnings` names one that changes the result. The `remarks` are of the others.
    """

    toml: str
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]

    @property
    def messages(self) -> list[str]:
        """For a terminal, where the last lines are those that are read."""
        return [*(f"note: {x}" for x in self.remarks), *(f"WARNING: {x}" for x in self.warnings)]


def convert(path: Path) -> Conversion:
    """The configuration that gives the same particles, as far as this program can."""
    text = read_text(path, "file", MAX_BYTES)
    tables: Tables = {section: {} for section in _SECTIONS}
    for family in (monofonic, gadget4, ngenic):
        settings = list(monofonic.parse(text) if family is monofonic else parse_settings(text))
        keys = {key for key, _ in settings}
        if code := family.code_of(keys):
            break
    else:
        raise InputError(
            f"{path} is neither a monofonIC configuration, which has GridRes under [setup], nor a "
            "parameter file of N-GenIC, 2LPTic or Gadget-4's initial conditions, which has Nsample "
            "or NSample. `pylpt init` converts only those."
        )
    for key in sorted(keys & _OTHER_CODES.keys()):
        raise InputError(
            f"{path} has {key}, so it is for {_OTHER_CODES[key]}. `pylpt init` converts only the "
            "files of monofonIC, N-GenIC, 2LPTic and Gadget-4."
        )
    source = ParameterFile(path, code, settings)
    family.translate(source, tables)
    # These codes sum a fixed order whether or not streams have crossed.
    tables["evolution"]["at_caustic"] = "extrapolate"
    warnings, remarks = (*_refusals(tables), *source.all_warnings()), (*source.all_remarks(),)
    lines = [
        *(_comment(warning, "# WARNING: ") for warning in warnings),
        _comment(f"Converted from {source.code}'s {path.name}.", "# "),
        *(_comment(remark, "# - ") for remark in remarks),
    ]
    for section, table in tables.items():
        if table:
            lines += ["", f"[{section}]", *(f"{key} = {as_written(x)}" for key, x in table.items())]
    return Conversion("\n".join(lines) + "\n", warnings, remarks)


def _refusals(tables: Tables) -> list[str]:
    """What the other code takes and this one does not, such as an odd grid."""
    try:
        box = config_from_tables(tables).box
        check_box(box.size, box.grid)
    except InputError as error:
        return [f"This will not run as it stands. {error}"]
    return []


def _comment(text: str, start: str) -> str:
    return textwrap.fill(
        "".join(letter if letter.isprintable() else " " for letter in text),
        _WIDTH,
        initial_indent=start,
        subsequent_indent="#".ljust(len(start)),
        break_long_words=False,
        break_on_hyphens=False,
    )
