"""A source's background and time, which a user's own arrays need not have."""

from pylpt_mpi._checks import is_number, require_type
from pylpt_mpi._cosmology.background import Cosmology, require_expansion
from pylpt_mpi._errors import InputError
from pylpt_mpi._magnitudes import require_scale


def check_epoch(cosmology: Cosmology | None, a: float | None) -> None:
    """Refuse either, if it is given and makes no sense."""
    if a is not None:
        if not (is_number(a) and a > 0):
            raise InputError(f"a must be a scale factor above 0, not {a!r}.")
        require_scale("a", a)
    if cosmology is not None:
        require_type("cosmology", cosmology, Cosmology)
        require_expansion(cosmology, a or 1.0)


def known_epoch(cosmology: Cosmology | None, a: float | None, user: str) -> tuple[Cosmology, float]:
    """Both, or an error that says what their `user` lacks."""
    if cosmology is None or a is None:
        missing = {"a": "--a"} if a is None else {}
        missing |= {"cosmology": "--omega-m"} if cosmology is None else {}
        raise InputError(
            f"{user} needs the source's {' and '.join(missing)}, which it was not given. Pass "
            f"{' and '.join(f'{name}=' for name in missing)} where it is made, or for a table "
            f"{' and '.join(missing.values())} on the command line."
        )
    return cosmology, a
