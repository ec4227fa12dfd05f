"""The redshift at which a table holds, among all those that its header may mention.

Each mention is one of three kinds:

- plainly the table's, as in "P(k) at z = 1". It is believed;
- that of an epoch, as in "reionization at z = 7.7". It is ignored;
- in doubt, as in "for ICs at z = 49". The table's amplitude decides, or else the user must.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.plausibility import is_plausible
from pylpt_mpi._cosmology.spectrum import Spectrum, whole_sigma8
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra.columns import SpectrumTable
from pylpt_mpi._formats.spectra.names import redshift_in

# Surveys measure σ8 = 0.75 to 0.85. A reading of the header that lands here beats any other.
_USUAL_SIGMA8 = (0.7, 0.95)
_HIGHEST_REDSHIFT, _HIGHEST_IN_A_NAME = 1e6, 1e3

# The grammar of a mention: a name of z or of a, perhaps "=" or "is", and one value or a list.
_DIGITS = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_VALUE = rf"(?:\d+,\d+(?![,.]?\d)|{_DIGITS}(?:\s*/\s*{_DIGITS})?)"
_LIST = (
    rf"[\[({{]\s*{_DIGITS}(?:[,\s]+{_DIGITS})*|{_VALUE}(?:(?:,|\s|and)+{_DIGITS}(?=,|\s*$| and))*"
)
_SUFFIX = (
    r"(?:_[\w*]+|\*|eff|init?|start|out|pk|m(?:ax|in|ean|id)|snap|obs|re(?:io?|c)?|eq|d(?:rag)?)"
)
_MENTION = re.compile(
    rf"(?:(?i:(?P<one_plus>1\s*\+\s*)?(?<![a-z\d])(?P<z>\w*redshifts?\w*|z{_SUFFIX}?)(?:\s*\((?:z|1)\))?)"
    r"|(?<![\w(])(?P<a>(?i:(?:scale|expansion)[ _-]?factor(?: a)?)|a(?=\s*[=:])"
    r"|a_?(?:eff|exp|out|init?|start|begin)))"
    rf"\)?(?:[\s\"']*(?:[=:~≈]|is\b|of\b)|(?<=[a-z]{{4}})[,;])?[\s\"']*(?P<values>{_LIST})"
)
# The names that a table gives to its own time. z_eff and z_start are not among them.
_OWN_NAME = re.compile(
    r"(?:(?:z|redshifts?)(?:_?(?:pk|out|table))?|(?:output|transfer|pk)_redshifts?"
    r"|a(?:_?(?:exp|out))?|(?:scale|expansion).*)"
)
_EPOCHS = (
    r"reioni[sz]|reio\b|drag|equality|recomb|decoupl|last.scatter|transition"
    r"|z_?(?:re|rei|rec|eq|d|dec|star|\*|ls|lss|cmb|nr)(?![a-z])"
)
_NAMES_AN_EPOCH = re.compile(
    rf"(?<!no )(?<!without )(?:{_EPOCHS})\w*(?:\W|\b(?:epoch|redshift|at|of|is|z)\b)*$"
)
_THEN_AN_EPOCH = re.compile(rf"\s*(?:\(|(?:at|for|of) )(?:the )?[\w -]{{0,18}}?(?:{_EPOCHS})")
# A clause may also hold nothing but other parameters.
_ABOUT_THE_TABLE = re.compile(
    r"spectr|\bpk?\b|power|transfer|table|output|evaluated|computed|linear|camb|class"
    r"|^(?:\W|\b(?:at|the)\b|\w+\s*=\s*\S+\s)*$"
)
_ABOUT_SOMETHING_ELSE = re.compile(
    r"\bics?\b|initial cond|start|begin|simulat|survey|galax|\binput|\b(?:from|to|until)\W*$"
    r"|present|today|normali[sz]|(?:sigma_?8|σ8|growth|\bd|\bf)\W*(?:at\W*)?$"
)


class _Mention(NamedTuple):
    redshift: float
    line: str
    is_plain: bool
    is_scale_factor: bool = False


def stated_redshift(table: SpectrumTable, given: float | None) -> float | None:
    """The one redshift that the table plainly states, or else the user's. They must agree."""
    plain = _distinct([mention for mention in _mentions(table) if mention.is_plain])
    if len(plain) != 1:
        return given
    if given is not None and not _same(given, plain[0].redshift):
        raise InputError(
            f"initial.spectrum_redshift is {given:g}, but the header of {table.file} says "
            f"z = {plain[0].redshift:g}. Mend the header, or remove initial.spectrum_redshift."
        )
    return plain[0].redshift


def likely_redshift(table: SpectrumTable, unscaled: Spectrum) -> tuple[float | None, list[str]]:
    """The redshift of a table that states none plainly, and the warnings about it.

    It is the one candidate for which the `unscaled` spectrum has a usual σ8 today. None stands for
    z = 0 by default. The file's name decides nothing, or to rename it would change a run.
    """

    def sigma8_today(z: float) -> float:
        return whole_sigma8(unscaled) / linear_growth(unscaled.cosmology, 1 / (1 + z))[0]

    found = _mentions(table)
    plain = [mention for mention in found if mention.is_plain]
    candidates = _distinct(plain or [_Mention(0.0, "", False), *found])
    if candidates[1:]:
        sigma8 = {x.redshift: sigma8_today(x.redshift) for x in candidates}
        plausible = [z for z in sigma8 if is_plausible(sigma8[z])]
        fitting = [
            z for z in sigma8 if _USUAL_SIGMA8[0] < sigma8[z] < _USUAL_SIGMA8[1]
        ] or plausible
        quoted = " and ".join(dict.fromkeys(repr(x.line) for x in candidates if x.line))
        choices = ", ".join(f"{sigma8[z]:.3g} if it is at z = {z:g}" for z in sigma8)
        doubt = (
            f"The header of {table.file} says {quoted}, which leaves its own redshift in doubt. "
            f"Today's σ8 is {choices}."
        )
        if len(fitting) != 1:
            raise InputError(f"{doubt} Say which, with initial.spectrum_redshift.")
        if plain or plausible != [0]:
            choice = f"The run takes z = {fitting[0]:g}. Settle it with initial.spectrum_redshift."
            return fitting[0], [f"{doubt} {choice}"]
    name = Path(table.file).name
    if (z := redshift_in(name)) and z < _HIGHEST_IN_A_NAME and is_plausible(sigma8_today(z)):
        return None, [
            f"{name} does not state its redshift, and is taken to be at z = 0. If its name gives "
            f"it, set initial.spectrum_redshift = {z:g}."
        ]
    return None, []


def _mentions(table: SpectrumTable) -> list[_Mention]:
    """All that could be the table's redshift. A column, or its name, goes before the header."""
    if table.redshift is not None:
        return [_Mention(table.redshift, "", is_plain=True)]
    found = [mention for line in table.prose for mention in _mentions_on(line)]
    # A header that gives both z and a has rounded one of them, and z is the more often exact.
    if any(x.is_plain and not x.is_scale_factor for x in found):
        found = [x for x in found if not x.is_scale_factor]
    return [x for x in found if -1 < x.redshift < _HIGHEST_REDSHIFT]


def _mentions_on(line: str) -> Iterator[_Mention]:
    """Each is judged by the words since the mention before it, and by the rest of its clause."""
    matches = list(_MENTION.finditer(line))
    for place, match in enumerate(matches):
        since = line[matches[place - 1].end() if place else 0 : match.start()].lower()
        until = matches[place + 1].start() if matches[place + 1 :] else len(line)
        after = re.split("[,;]| with | and ", line[match.end() : until].lower())[0]
        name = (match["z"] or match["a"]).lower()
        epoch = _NAMES_AN_EPOCH.search(since) or re.search(_EPOCHS, name)
        if epoch or _THEN_AN_EPOCH.match(after):
            continue
        # A clause that is only "z = 1" is about whatever the line has spoken of.
        clause = re.split("[,;]", since)[-1]
        is_plain = bool(_OWN_NAME.fullmatch(name) and _ABOUT_THE_TABLE.search(clause))
        context = clause if clause.strip() else line[: match.start()].lower()
        is_plain &= not any(_ABOUT_SOMETHING_ELSE.search(words) for words in (context, after))
        is_plain &= not re.search(_EPOCHS, since + after)
        for value in _values(match["values"]):
            if match["z"]:
                yield _Mention(value - bool(match["one_plus"]), line, is_plain)
            elif value > 0:
                yield _Mention(1 / value - 1, line, is_plain, is_scale_factor=True)


def _values(text: str) -> list[float]:
    if re.fullmatch(r"\d+,\d+", text):
        return [float(text.replace(",", "."))]
    numbers = [float(re.sub("[dD]", "e", x)) for x in re.findall(_DIGITS, text)]
    return [numbers[0] / (numbers[1] or np.nan)] if "/" in text else numbers


def _distinct(found: list[_Mention]) -> list[_Mention]:
    return [
        mention
        for place, mention in enumerate(found)
        if not any(_same(mention.redshift, other.redshift) for other in found[:place])
    ]


def _same(redshift: float, other: float) -> bool:
    return bool(np.isclose(redshift, other, rtol=1e-4, atol=1e-4))
