"""The commands and their options."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from pylpt_mpi._errors import InputError
from pylpt_mpi._run.known_names import nearest
from pylpt_mpi._spelling import british
from pylpt_mpi._version import __version__

# Links to the files of the repository's examples/. A wheel has copies in their place.
_EXAMPLES = Path(__file__).with_name("examples")
BUILT_IN = _EXAMPLES / "example.toml"

_COMMANDS = {
    "run": "evolve a configuration (the word `run` may be left out)",
    "ensemble": "run a configuration with many seeds, for their mean and their covariance",
    "init": "print a configuration to start from, or convert another code's",
    "plan": "check a configuration, and predict its decomposition, memory and disk",
    "validate": "run the paper's tests, with a table and figures",
    "analyse": "write the power spectra and other statistics of a snapshot or particles, as tables",
    "haloes": "find the haloes in a file of particles",
    "reconstruct": "recover the linear density from a later one, or from particles",
    "report": "write a run's report.html, one self-contained page",
    "doctor": "check the MPI library, the launcher, the FFT engine, the kernels and CAMB",
    "scaling": "measure strong and weak scaling on the launcher's ranks, beside a model",
}
_DESCRIPTION = """\
Lagrangian perturbation theory with re-expansion, with or without mpirun.

  pylpt                     run the built-in example into pylpt_output/
  pylpt init > my.toml      a configuration to edit
  pylpt my.toml [--set section.key=value]... [--restart | --overwrite]
"""
_STATUSES = """\
exit status:
  0   done
  1   a failure during the work
  2   bad input or set-up
  3   the first caustic came before the last output
  75  stopped with a checkpoint: go on with --restart
"""


class _Parser(argparse.ArgumentParser):
    """A parser whose complaint is an `InputError`, so that only one rank prints it."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def examples() -> dict[str, Path]:
    """The configurations that `init` prints, by name. None needs another file."""
    return {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"))}


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The command and its options. Words that begin with no command are those of `run`.

    It raises SystemExit after printing the help or the version.
    """
    first = words[0] if words else ""
    if (command := british(first.lower())) in _COMMANDS and not Path(first).is_file():
        words = [command, *words[1:]]
    elif first not in (*_COMMANDS, "-h", "--help", "--version"):
        if first.isalpha() and not Path(first).exists() and (guess := nearest(first, _COMMANDS)):
            raise InputError(f"There is no command or file {first}. Did you mean {guess}?")
        words = ["run", *words]
    return _parser().parse_args(words)


def _example_or_file(word: str) -> str:
    """An example's name in lower case; a file's name as it is."""
    name = british(word.lower().removesuffix(".toml"))
    return name if name in examples() and not Path(word).is_file() else word


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pylpt",
        description=_DESCRIPTION,
        epilog=_STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"pylpt_mpi {__version__}")
    parser.set_defaults(verbose=False)
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    add = {
        name: commands.add_parser(name, help=about, description=about).add_argument
        for name, about in _COMMANDS.items()
    }
    add["run"]("config", nargs="?", type=Path, help="a TOML file; without it, the built-in example")
    for name in ("plan", "ensemble"):
        add[name]("config", type=Path, help="a TOML file")
        _ensemble_options(add[name], is_required=name == "ensemble")
    for name in ("run", "plan", "ensemble"):
        add[name](
            "--set",
            action="append",
            default=[],
            dest="overrides",
            metavar="SECTION.KEY=VALUE",
            help="change one key; may be repeated",
        )
    add["run"]("--restart", action="store_true", help="go on from the checkpoint")
    add["run"]("--overwrite", action="store_true", help="replace the run in the output directory")
    add["ensemble"]("--restart", action="store_true", help="go on, with the seeds that are left")
    add["ensemble"]("--overwrite", action="store_true", help="replace the directory's ensemble")
    for name in ("run", "ensemble"):
        add[name]("-q", "--quiet", action="store_true", help="print only warnings and errors")
        add[name]("-v", "--verbose", action="store_true", help="print details, and tracebacks")
    add["init"](
        "name",
        nargs="?",
        type=_example_or_file,
        default=BUILT_IN.stem,
        metavar="NAME | FILE",
        help=f"one of {', '.join(examples())}; or a file of monofonIC, 2LPTic, N-GenIC or "
        "Gadget-4 to convert",
    )
    add["plan"]("--ranks", type=int, default=1, metavar="N", help="the run's ranks (default: 1)")
    add["validate"]("--quick", action="store_true", help="on small grids")
    add["validate"](
        "--output",
        type=Path,
        default=Path("pylpt_validation"),
        metavar="DIR",
        help="for the figures (default: %(default)s)",
    )
    sources = "a snapshot, particles in Gadget's or SWIFT's format, or a table of objects"
    add["analyse"]("source", type=Path, metavar="FILE", help=sources)
    add["analyse"]("--output", type=Path, metavar="DIR", help="default: beside the file")
    add["analyse"](
        "--tolerance", type=float, metavar="E", help="on the power of particles (default: exact)"
    )
    add["haloes"]("source", type=Path, metavar="FILE", help=sources)
    _halo_options(add["haloes"])
    add["reconstruct"](
        "source",
        type=Path,
        metavar="FILE",
        help=f"{sources}; or any HDF5 file with /delta and the attributes a, box_size and omega_m",
    )
    _reconstruction_options(add["reconstruct"])
    for name in ("analyse", "reconstruct"):
        add[name]("--grid", type=int, metavar="N", help="the points a side to spread particles on")
        add[name](
            "--line-of-sight",
            type=str.lower,
            choices=[*"xyz"],
            help="of redshift space (default: z)",
        )
        add[name](
            "--in-redshift-space",
            action="store_const",
            const=True,
            help="a table's positions are in redshift space already",
        )
    for name in ("analyse", "haloes", "reconstruct"):
        add[name]("--box-size", type=float, metavar="L", help="of a table's box, in Mpc/h")
        add[name]("--a", type=float, metavar="A", help="a table's scale factor")
        add[name]("--omega-m", type=float, metavar="OM", help="of a table's flat ΛCDM")
    add["report"]("directory", type=Path, help="a run's output.directory")
    _add_scaling(add["scaling"])
    return parser


def _ensemble_options(add: Callable[..., object], *, is_required: bool) -> None:
    about = "of an ensemble, as in 1-1000 or 1,2,10-20"
    add("--seeds", action="append", required=is_required, metavar="LIST", help=about)
    add("--ranks-per-run", type=int, default=1, metavar="N", help="for each seed (default: 1)")
    add("--paired", action="store_true", help="run each seed with its phases inverted too")
    add("--keep-files", action="store_true", help="write each seed's own outputs, in seed_N/")


def _halo_options(add: Callable[..., object]) -> None:
    add("--output", type=Path, metavar="HALOES.h5", help="default: FILE_haloes.h5, beside the file")
    add("--overwrite", action="store_true", help="replace the output, if it exists")
    add("--linking-length", type=float, metavar="B", help="in mean spacings (default: 0.2)")
    add("--min-members", type=int, metavar="N", help="the fewest particles of a halo (default: 20)")


def _reconstruction_options(add: Callable[..., object]) -> None:
    add(
        "--output",
        type=Path,
        required=True,
        metavar="LINEAR.h5",
        help='for the linear density at a = 1, which initial.kind = "linear_field" reads',
    )
    add("--overwrite", action="store_true", help="replace the output, if it exists")
    add(
        "--method",
        type=str.lower,
        choices=("exact", "iterative", "standard"),
        help="default: exact for a single stream, and otherwise iterative",
    )
    add("--redshift-space", action="store_true", help="from the density as an observer sees it")
    add("--bias", type=float, default=1.0, metavar="B", help="the tracers' linear bias")
    add(
        "--smoothing",
        type=float,
        metavar="R",
        help="in Mpc/h: that of standard's move, or of iterative's last",
    )
    add("--iterations", type=int, metavar="N", help="iterative's moves, or exact's most runs")
    add("--tolerance", type=float, metavar="T", help="on exact's relative rms error")


def _add_scaling(add: Callable[..., object]) -> None:
    numbers = {
        "block": "weak scaling has about N³ cells on each rank (default: up to 128, as fits)",
        "grid": "strong scaling is on N³ (default: a block for every eighth rank)",
        "threads": "of each rank (default: its share of the cores)",
    }
    for name, about in numbers.items():
        add(f"--{name}", type=int, metavar="N", help=about)
    add("--repeats", type=int, default=2, metavar="N", help="time the best of N (default: 2)")
    jobs = "series", "mesh", "haloes", "lightcone"
    add("--only", type=str.lower, choices=jobs, help="one job, in place of the first two")
    add("--decomposition", type=str.lower, choices=("auto", "slab", "pencil"), default="auto")
    add("--model-only", action="store_true", help="time the network and one rank, and no more")
    add("--output", type=Path, default="pylpt_scaling", metavar="DIR", help="default: %(default)s")
