"""monofonIC's [cosmology]: the background, the spectrum and its amplitude."""

import math

from pylpt_mpi._converters.parameter_file import ParameterFile, is_file, rounded
from pylpt_mpi._errors import InputError
from pylpt_mpi._run.config import Tables

_DEFAULT_SET = "Planck2018EE+BAO+SN"
_SET_KEYS = ("h", "Omega_m", "Omega_b", "n_s", "A_s")
_SETS = {
    "Planck2018EE": (0.67321, 0.3158, 0.04938898, 0.96605, 2.1005e-9),
    "Planck2018EE+BAO": (0.67702, 0.3106, 0.04897284, 0.96824, 2.1073e-9),
    "Planck2018EE+SN": (0.6749, 0.3134, 0.04919537, 0.96654, 2.1020e-9),
    _DEFAULT_SET: (0.67742, 0.3099, 0.048891054, 0.96822, 2.1064e-9),
}
_T_CMB, _N_EFF, _PIVOT = 2.7255, 3.046, 0.05
_MASSES = {"m_nu1": 0.06, "m_nu2": 0.0, "m_nu3": 0.0}
_IN_EVERY_SET = {"w_0": -1.0, "w_a": 0.0, "k_p": _PIVOT, "Tcmb": _T_CMB, "N_ur": 2.046, **_MASSES}
_LEAST_MASS = 1e-9  # eV; a lighter species is none to monofonIC
_PHOTONS = 2.47297e-5  # Ω h² at _T_CMB
_NEUTRINO_OVER_PHOTONS = 7 / 8 * (4 / 11) ** (4 / 3)
_STANDARD_HELIUM = 0.2454
_FILE_PLUGINS = ("CAMB_file", "file_CAMB")  # its name in the code, and in the example
_SHAPE_PLUGINS = ("eisenstein", "eisenstein_wdm", "eisenstein_cdmbino", *_FILE_PLUGINS)
_BOLTZMANN_PLUGINS = ("CLASS", "zwindstroom")  # the second is that of FLAMINGO's version


class _Parameters:
    """Each is the file's own value, or else that of its ParameterSet."""

    def __init__(self, source: ParameterFile) -> None:
        self.source = source
        name = source.text("cosmology/ParameterSet", "none")
        self.has_set = name != "none"
        if self.has_set and name not in _SETS:
            raise InputError(
                f"{source.path}: ParameterSet = {name} is not one of {', '.join(_SETS)}. Set it to "
                "none, and give the parameters themselves."
            )
        values = _SETS.get(name, _SETS[_DEFAULT_SET])
        self.defaults = _IN_EVERY_SET | dict(zip(_SET_KEYS, values, strict=True))
        if self.has_set:
            if overrides := self.quote(*self.defaults, "H0", "sigma_8"):
                source.warn(
                    f"{overrides}: taken in place of the ParameterSet's values. Older versions of "
                    "monofonIC ignore them."
                )
            self.defaults["h"] = self["h"]
            self.lose("nspec", "With a ParameterSet, monofonIC reads only n_s.")
        else:
            self.defaults["N_ur"] = _N_EFF - len(self.masses)
            if "n_s" not in self:
                self.defaults["n_s"] = source.number("cosmology/nspec", self.defaults["n_s"])
            self.lose("h", "Without a ParameterSet, monofonIC reads only H0.")
        self.h = rounded(source.positive("cosmology/H0", 100 * self.defaults["h"]) / 100)

    def __contains__(self, name: str) -> bool:
        return f"cosmology/{name}" in self.source

    def __getitem__(self, name: str) -> float:
        return self.source.number(f"cosmology/{name}", self.defaults.get(name, 0.0))

    def quote(self, *names: str) -> str:
        return self.source.quote(*(f"cosmology/{name}" for name in names))

    def lose(self, names: str, consequence: str) -> None:
        self.source.lose([f"cosmology/{name}" for name in names.split()], consequence)

    @property
    def masses(self) -> list[float]:
        return [self[name] for name in _MASSES if self[name] > _LEAST_MASS]


def translate_cosmology(source: ParameterFile, tables: Tables) -> None:
    """Fill [cosmology], and the keys of [initial] that give the spectrum and f_nl."""
    given, cosmology = _Parameters(source), tables["cosmology"]
    # monofonIC is always flat, whatever Omega_L says.
    inert = "Omega_L Omega_DE nspec A_s k_p YHe Tcmb N_ur ztarget transfer_file nf k0 norm"
    source.ignore(*(f"cosmology/{name}" for name in inert.split()))
    cosmology |= {"omega_m": given["Omega_m"], "omega_b": given["Omega_b"], "h": given.h}
    if not source.flag("cosmology/ZeroRadiation"):
        photons = _PHOTONS * (given["Tcmb"] / _T_CMB) ** 4 / given.h**2
        cosmology["omega_r"] = float(
            f"{photons * (1 + given['N_ur'] * _NEUTRINO_OVER_PHOTONS):.6g}"
        )
    if (given["w_0"], given["w_a"]) != (-1, 0):
        cosmology |= {"w0": given["w_0"], "wa": given["w_a"]}
    cosmology["n_s"] = given["n_s"]
    written, known = source.text("cosmology/transfer"), _SHAPE_PLUGINS + _BOLTZMANN_PLUGINS
    plugin = next((x for x in known if x.lower() == written.lower()), written)
    if plugin in _BOLTZMANN_PLUGINS:
        _boltzmann(given, tables, plugin)
    elif plugin in _SHAPE_PLUGINS:
        _transfer_function(given, tables, plugin)
    else:
        raise InputError(
            f"{source.path}: transfer = {plugin} is not known here, so neither its spectrum nor "
            "its amplitude can be carried over. Write CLASS in its place for a Boltzmann code's "
            "spectrum, CAMB_file for a table, or eisenstein for the fit."
        )
    _non_gaussianity(given, tables)
    tides = [f"LSS_aniso_l{axis}" for axis in "xyz"]
    if {given[name] for name in tides} != {0}:
        given.lose(" ".join(tides), "There is no external tidal field.")
    if source.number("cosmology/gamma", 5 / 3) != 5 / 3:
        given.lose("gamma", "The gas's energy is for an adiabatic index of 5/3.")


def _boltzmann(given: _Parameters, tables: Tables, plugin: str) -> None:
    source, cosmology = given.source, tables["cosmology"]
    tables["initial"]["boltzmann"] = "camb"
    source.remark(
        "CAMB takes the place of CLASS, from the extra pylpt_mpi[camb]. For CLASS's very spectrum, "
        "give its table as initial.path."
    )
    if plugin != "CLASS":
        given.lose(
            "transfer",
            "It scales each species back with a growth that depends on scale. Here today's "
            "spectrum is scaled back with one growth for all scales.",
        )
    if given["ztarget"]:
        given.lose(
            "ztarget",
            "CAMB's spectrum is scaled back from z = 0. For another redshift, give a table of that "
            "time as initial.path, with initial.spectrum_redshift.",
        )
    # Any A_s, a ParameterSet's too, goes before sigma_8.
    uses_sigma8 = "sigma_8" in given and (
        given["A_s"] <= 0 or not (given.has_set or "A_s" in given)
    )
    to_our_pivot = (_PIVOT / source.positive("cosmology/k_p", _PIVOT)) ** (given["n_s"] - 1)
    if uses_sigma8:
        cosmology["sigma8"] = given["sigma_8"]
        if to_our_pivot != 1:
            given.lose("k_p", "With it, monofonIC misses sigma_8, which is met here.")
    else:
        cosmology["A_s"] = rounded(given["A_s"] * to_our_pivot)
        given.lose("sigma_8", "monofonIC ignores it too, since it has an A_s.")
    if given.masses:
        cosmology["m_nu"] = given.masses
        masses = given.quote(*_MASSES) or "m_nu1 = 0.06, by default"
        source.warn(
            f"{masses}: the neutrinos are smooth here, and the simulation must have them in its "
            "background. With CLASS, monofonIC adds their mass to the particles, and draws from "
            "the total matter's spectrum."
        )
    is_standard = {
        "Tcmb": given["Tcmb"] == _T_CMB,
        "N_ur": abs(given["N_ur"] + len(given.masses) - _N_EFF) < 0.05,
        "YHe": abs(source.number("cosmology/YHe", _STANDARD_HELIUM) - _STANDARD_HELIUM) < 1e-3,
    }
    if unusual := [name for name, standard in is_standard.items() if not standard]:
        values = ", ".join(f"{name} = {given[name]:g}" for name in unusual)
        source.warn(f"{values}: not carried over to CAMB, which takes the standard values.")
    if "w0" in cosmology and plugin == "CLASS":
        source.warn(
            f"{given.quote('w_0', 'w_a')}: CAMB is given this dark energy, where monofonIC gives "
            "CLASS a cosmological constant. The amplitudes differ, the more the lower ztarget is."
        )


def _transfer_function(given: _Parameters, tables: Tables, plugin: str) -> None:
    """A shape, which sigma_8 alone normalises."""
    source = given.source
    # Where there is no sigma_8 monofonIC takes -1, and squares it.
    tables["cosmology"]["sigma8"] = abs(source.number("cosmology/sigma_8", -1))
    if "sigma_8" not in given:
        source.warn(
            f"transfer = {plugin} without sigma_8: monofonIC ignores A_s and normalises to "
            "sigma8 = 1, and so does this. You may want to change cosmology.sigma8."
        )
    # Without cosmology.m_nu the neutrinos count as cold matter, just as they do in monofonIC.
    if given.masses and (masses := given.quote(*_MASSES)):
        source.remark(
            f"{masses}: the neutrinos count as cold matter, as in monofonIC. Set cosmology.m_nu "
            "to make them smooth."
        )
    if plugin in _FILE_PLUGINS:
        tables["initial"]["path"] = path = str(source.file("cosmology/transfer_file"))
        if not is_file(path):
            source.warn(f"{given.quote('transfer_file')} is not found: check initial.path.")
        if redshift := given["ztarget"]:
            tables["initial"]["spectrum_redshift"] = redshift
        return
    if plugin != "eisenstein":
        given.lose(
            "transfer WDMmass WDMtftype WDMnu WDMg_x CDM_mass CDM_Tkd",
            "The spectrum is Eisenstein and Hu's fit for cold dark matter. For another, give a "
            "table as initial.path.",
        )
    if not math.isclose(given["Tcmb"], _T_CMB, rel_tol=1e-4):
        source.warn(f"{given.quote('Tcmb')}: not carried over to the fit, which takes {_T_CMB} K.")


def _non_gaussianity(given: _Parameters, tables: Tables) -> None:
    f_nl, g_nl = given["fnl"], given["gnl"]
    if g_nl:
        given.lose("gnl", "There is no cubic term.")
    if (f_nl or g_nl) and (given["nf"] or given.source.number("cosmology/norm", 1) != 1):
        given.lose("nf k0 norm", "f_nl does not depend on scale, and nothing is rescaled.")
    if f_nl:
        tables["initial"]["f_nl"] = f_nl
    if f_nl and "A_s" not in tables["cosmology"]:
        given.source.warn(
            f"{given.quote('fnl')}: here the potential's amplitude follows from sigma_8. monofonIC "
            "takes it from A_s, so the two agree only if those do."
        )
