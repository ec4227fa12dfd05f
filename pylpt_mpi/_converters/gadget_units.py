"""The units in which N-GenIC, 2LPTic and Gadget-4 state lengths and write their files."""

import math

from pylpt_mpi._converters.parameter_file import ParameterFile

MPC_IN_CM = 3.085678e24
#: People give a parsec to anything from four digits up.
SAME_UNIT = 1e-3
#: The units of the files written here.
_UNITS = {"UnitLength_in_cm": MPC_IN_CM, "UnitMass_in_g": 1.989e43, "UnitVelocity_in_cm_per_s": 1e5}


def length_unit(centimetres: float) -> float:
    """A unit of length in Mpc. It is exactly a power of ten if it is nearly one."""
    length = centimetres / MPC_IN_CM
    decade = 10.0 ** round(math.log10(centimetres) - math.log10(MPC_IN_CM))
    return decade if math.isclose(length, decade, rel_tol=SAME_UNIT) else length


def about_units(source: ParameterFile) -> None:
    """Warn of each unit of the code's files that is not the one of ours."""
    source.lose(
        [key for key, x in _UNITS.items() if abs(source.number(key, x) / x - 1) > SAME_UNIT],
        "The files are in Mpc/h, 1e10 Msun/h and km/s: set the simulation's units and box alike.",
    )
