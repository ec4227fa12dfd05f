"""What the numbers in an N-body code's file mean: their units, their time and their background.

Gadget and AREPO have comoving lengths and masses over h, and peculiar velocities over √a. SWIFT has
no h, and plain peculiar velocities.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pylpt_mpi._cosmology.background import HUBBLE, Cosmology, clustering_matter
from pylpt_mpi._cosmology.units import CRITICAL_DENSITY, KILOMETRE_PER_SECOND, MASS_UNIT, MEGAPARSEC
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.background import gadget_background, swift_background
from pylpt_mpi._formats.nbody.parameters import advice
from pylpt_mpi._formats.nbody.part import ROUNDING, SWIFT_LENGTH, Subfile
from pylpt_mpi._formats.provenance import accuracy_in
from pylpt_mpi._magnitudes import LARGEST

#: No unit makes a box so large; but random bits, read as floats, reach it.
ABSURD_LENGTH = 1e32
_GADGET_LENGTH = "UnitLength_in_cm"
_GIZMO_UNITS = {_GADGET_LENGTH: "UnitLength_In_CGS", "UnitMass_in_g": "UnitMass_In_CGS"}
_USUAL_LENGTHS = {"Mpc/h": 1.0, "kpc/h": 1e-3}
# Dark matter alone has 0.84, and a file without factors of h would seem to have h², about 0.5.
_RECOGNISABLE = 0.75, 1.05
_STRETCHED = {"GRAVITY_TALLBOX", *(f"LONG_{x}{bits}" for x in "XYZ" for bits in ("", "_BITS"))}


@dataclass(frozen=True)
class Meaning:
    """What a file's numbers are in our units.

    Attributes:
        size: The box's side in Mpc/h.
        velocity: The file's unit of velocity, as a peculiar velocity in km/s.
        held: The particles' mass, as a share of that which Ωm gives the box.
    """

    size: float
    velocity: float
    held: float
    a: float
    cosmology: Cosmology
    warnings: tuple[str, ...]

    @property
    def fits_masses(self) -> bool:
        return _RECOGNISABLE[0] < self.held < _RECOGNISABLE[1]


def require_cosmological_cube(part: Subfile) -> None:
    """Refuse a file that is not of a periodic cube in an expanding universe."""
    sides, stated = part.numbers("BoxSize"), part.stated
    switches = ("PeriodicBoundariesOn", "InitialConditions:periodic")
    # Only Gadget-4 has the parameter Hubble, and its /Config has the options that are on.
    is_gadget4 = "Hubble" in stated and "Config" in stated.get("groups", ())
    is_open = "GRAVITY_NOT_PERIODIC" in stated or (is_gadget4 and "PERIODIC" not in stated)
    if is_open or not all(part.number(name, 1) for name in switches):
        raise InputError(f"{part.path} is of a run that is not periodic, so it has no modes.")
    _scale_factor(part)
    if not 1 / ABSURD_LENGTH < (size := part.number("BoxSize", 0)) < ABSURD_LENGTH:
        raise InputError(
            f"{part.path} does not state its box: its BoxSize is {size:g}. Its run is not "
            f"periodic, or has the box only in its parameters. {advice(part)}"
        )
    if not (matter := part.number("Omega0", 1)) > 0:
        raise InputError(
            f"The Omega0 of {part.path} is {matter:g}: it is not of a cosmological run, or leaves "
            f"the background to its parameters. {advice(part)}"
        )
    if np.any(sides != sides[0]) or part.number("Dimension", 3) != 3 or _STRETCHED & {*stated}:
        raise InputError(f"The box of {part.path} is not a cube, and only cubes can be analysed.")


def interpret(part: Subfile, matter: float) -> Meaning | None:
    """The file's units, time and background; None if nothing shows its unit of length.

    `matter` is the sum of the masses, in the file's unit.
    """
    a = _scale_factor(part)
    meaning = _of_swift(part, a, matter) if part.is_swift else _of_gadget(part, a, matter)
    own = accuracy_in(part.stated)["warnings"]
    return meaning and replace(meaning, warnings=own + meaning.warnings)


def _scale_factor(part: Subfile) -> float:
    """Without expansion, Gadget's Time is a time, and its Redshift is 0."""
    if not (part.number("ComovingIntegrationOn", 1) and part.number("Cosmological run", 1)):
        raise InputError(f"{part.path} is not of a cosmological run.")
    a, z = part.number("Scale-factor", part.number("Time", 0)), part.number("Redshift", math.nan)
    # Initial conditions may give only one of the two.
    if not a and (z > 0 or (z == 0 and "Time" not in part.stated)):
        return 1 / (1 + z)
    if not a > 0:
        raise InputError(
            f"{part.path} is not of a cosmological run: it states no scale factor or redshift, as "
            "in a glass or an isolated system."
        )
    if "Redshift" in part.stated and not abs(a * (1 + z) - 1) < ROUNDING:
        raise InputError(
            f"{part.path} is not of a cosmological run: its time {a:g} is not the scale factor of "
            f"its redshift {z:g}."
        )
    return a


def _of_swift(part: Subfile, a: float, matter: float) -> Meaning:
    length = part.number(SWIFT_LENGTH)
    speed = length / part.number("Unit time in cgs (U_t)") / KILOMETRE_PER_SECOND
    cosmology, warnings = swift_background(part, a)
    h, peculiar = part.number("h"), a ** part.number("Velocities/a-scale exponent", 0)
    size = _in_megaparsecs(length) * h * part.number("BoxSize")
    mass = matter * part.number("Unit mass in cgs (U_M)") / MASS_UNIT * h
    held = _share_held(mass, size, cosmology)
    return Meaning(size, speed * peculiar, held, a, cosmology, warnings)


def _of_gadget(part: Subfile, a: float, matter: float) -> Meaning | None:
    """In the stated units; or else in those of the usual ones in which the masses fit Ωm."""

    def read_with(units: dict[str, float]) -> Meaning:
        return _in_stated_units(replace(part, stated={**units, **part.stated}), a, matter)

    if part.number(_GADGET_LENGTH, part.number("Coordinates/to_cgs", 0)):
        return read_with({})
    if _GIZMO_UNITS[_GADGET_LENGTH] in part.stated:
        # GIZMO has divided these by h. Other writers of its names may not have.
        units = {usual: part.number(x) for usual, x in _GIZMO_UNITS.items() if x in part.stated}
        factors = part.number("HubbleParam", 0) or 1, 1
        meanings = [read_with({name: x * h for name, x in units.items()}) for h in factors]
        return next((x for x in meanings if x.fits_masses), meanings[0])
    for name, length in _USUAL_LENGTHS.items():
        # Hubble would show a hidden h only beside a unit that is known.
        guess = {**part.stated, _GADGET_LENGTH: length * MEGAPARSEC, "Hubble": 0}
        if (meaning := _in_stated_units(replace(part, stated=guess), a, matter)).fits_masses:
            warning = (
                f"{part.path} does not state its units. Its masses and Omega0 show that lengths "
                f"are in {name}. Velocities are taken to be Gadget's usual km/s over √a."
            )
            return replace(meaning, warnings=(*meaning.warnings, warning))
    return None


def _in_stated_units(part: Subfile, a: float, matter: float) -> Meaning:
    def unit(name: str, dataset: str, usual: float) -> float:
        return part.number(name, part.number(f"{dataset}/to_cgs", usual))

    length = _in_megaparsecs(unit(_GADGET_LENGTH, "Coordinates", 0))
    mass = unit("UnitMass_in_g", "Masses", MASS_UNIT) / MASS_UNIT
    speed = unit("UnitVelocity_in_cm_per_s", "Velocities", KILOMETRE_PER_SECOND)
    speed /= KILOMETRE_PER_SECOND
    # Gadget-4 may have units without h: its HubbleParam is then 1, and its Hubble is H0.
    hidden_h = part.number("Hubble", 0) * speed / (length * HUBBLE) if length else 0.0
    hidden_h = hidden_h if hidden_h and abs(hidden_h - 1) > ROUNDING else 1.0
    h = hidden_h * part.number("HubbleParam", 0)
    if not part.number("Coordinates/h_scaling", -1):
        hidden_h = h or 1.0
    cosmology, warnings = gadget_background(part, h)
    size = length * hidden_h * part.number("BoxSize")
    held = _share_held(matter * mass * hidden_h, size, cosmology)
    speed *= a ** part.number("Velocities/a_scaling", 0.5)
    return Meaning(size, speed, held, a, cosmology, warnings)


def _share_held(matter: float, size: float, cosmology: Cosmology) -> float:
    """The share of Ωm in this mass. It is 0 if a guessed unit makes the box absurd."""
    if not 1 / LARGEST <= size <= LARGEST:
        return 0.0
    return matter / (clustering_matter(cosmology) * CRITICAL_DENSITY * size**3)


def _in_megaparsecs(centimetres: float) -> float:
    """Each code rounds the parsec in its own way, but a box of 100 Mpc is one in all."""
    length = centimetres / MEGAPARSEC
    return next((x for x in _USUAL_LENGTHS.values() if abs(length / x - 1) < ROUNDING), length)
