"""The other names that codes give to Gadget's attributes and parameters."""

import re
from collections.abc import Mapping
from typing import Any

# Case and punctuation do not matter. The long names are GIZMO's, and the exponents EAGLE's.
_SYNONYMS = {
    "BoxSize": ("Lbox", "BoxLength"),
    "Time": (),
    "Redshift": (),
    "Scale-factor": ("ExpansionFactor",),
    "MassTable": (),
    "NumFilesPerSnapshot": (),
    "NumPart_Total": (),
    "NumPart_Total_HighWord": ("NumPart_Total_HW",),
    "Omega0": ("Omega_Matter", "Omega_m", "Omega_m0", "Omega0_m"),
    "OmegaLambda": ("Omega_L", "Omega_L0", "Omega_Lambda0", "Omega_DE"),
    "OmegaBaryon": ("Omega_Baryons", "Omega_b", "Omega_b0"),
    "OmegaRadiation": ("Omega_r",),
    "HubbleParam": ("h", "Hubble_Parameter", "Hubble_Param_Little_h"),
    "w0": ("DarkEnergyConstantW",),
    "wa": (),
    "UnitLength_in_cm": ("UnitLength_in_centimeters",),
    "UnitMass_in_g": ("UnitMass_in_grams",),
    "UnitVelocity_in_cm_per_s": ("UnitVelocity_in_centimeterspersecond", "UnitVelocity_In_CGS"),
    "UnitLength_In_CGS": (),
    "UnitMass_In_CGS": (),
    "to_cgs": ("CGSConversionFactor",),
    "a_scaling": ("aexp-scale-exponent",),
    "h_scaling": ("h-scale-exponent",),
}


def _folded(name: str) -> str:
    """A single letter keeps its case, since H is not h."""
    return re.sub(r"[^a-z0-9]", "", name.lower()) if len(name) > 1 else name


_USUAL = {_folded(x): name for name, others in _SYNONYMS.items() for x in (name, *others)}


def with_usual_names(stated: Mapping[str, Any]) -> dict[str, Any]:
    """Each value under Gadget's name as well as its own. One that has Gadget's name holds."""
    return {_USUAL.get(_folded(name), name): x for name, x in stated.items()} | dict(stated)
