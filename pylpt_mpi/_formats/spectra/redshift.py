"""The redshift at which a table holds, among all those that its header may mention."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._cosmology.plausibility import PLAUSIBLE_SIGMA8
from pylpt_mpi._errors import InputError

# Surveys measure σ8 = 0.75 to 0.85. A reading of the header that lands here beats any other.
_USUAL_SIGMA8 = (0.7, 0.95)
_HIGHEST_REDSHIFT = 1e6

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


@dataclass(frozen=True)
class Mention:
    """A redshift on a line of the header. `is_plain` says that it is beyond doubt the table's."""

    redshift: float
    line: str
    is_plain: bool


def redshift_in_name(name: str) -> float | None:
    """As in P(z=1), P_z0.5 or pk_z0p5.dat."""
    match = re.search(r"(?<![a-z])z\s*[=_]?\s*(\d+(?:[.p]\d+)?)", name.lower())
    return float(match[1].replace("p", ".")) if match else None


def mentions(prose: tuple[str, ...]) -> Iterator[Mention]:
    """All that could be the table's redshift. That of a named epoch never is."""
    found = [(line, each) for line in prose for each in _mentions_on(line)]
    # A header that gives both has rounded one of them, and z is the more often exact.
    has_z = any(is_z and is_plain for _, (_, is_z, is_plain) in found)
    for line, (redshift, is_z, is_plain) in found:
        if (is_z or not has_z) and -1 < redshift < _HIGHEST_REDSHIFT:
            yield Mention(redshift, line, is_plain)


def stated_redshift(found: list[Mention], given: float | None, file: str) -> float | None:
    """That which the header plainly states, or else the user."""
    plain = _distinct([mention for mention in found if mention.is_plain])
    if len(plain) != 1:
        return given
    if given is not None and not _same(given, plain[0].redshift):
        raise InputError(
            f"initial.spectrum_redshift is {given:g}, but the header of {file} says "
            f"z = {plain[0].redshift:g}. Mend the header, or remove initial.spectrum_redshift."
        )
    return plain[0].redshift


def likely_redshift(
    found: list[Mention], sigma8_from: Callable[[float], float], file: str
) -> tuple[float | None, list[str]]:
    """Of a table whose header is not plain: the one reading that gives a sane σ8, and a warning.

    `sigma8_from(z)` is today's σ8 if the table is at z. If two are sane, the user must say.
    """
    plain = [mention for mention in found if mention.is_plain]
    readings = _distinct(plain or [Mention(0.0, "", False), *found])
    if len(readings) == 1:
        return None, []
    sigma8 = np.array([sigma8_from(reading.redshift) for reading in readings])
    usual, sane = (
        (low < sigma8) & (sigma8 < high) for low, high in (_USUAL_SIGMA8, PLAUSIBLE_SIGMA8)
    )
    quoted = " and ".join(dict.fromkeys(repr(reading.line) for reading in readings if reading.line))
    choices = ", ".join(
        f"{value:.3g} if it is at z = {reading.redshift:g}"
        for reading, value in zip(readings, sigma8, strict=True)
    )
    doubt = (
        f"The header of {file} says {quoted}, which leaves its own redshift in doubt. Today's σ8 "
        f"is {choices}."
    )
    (fitting,) = np.nonzero(usual if usual.any() else sane)
    if len(fitting) != 1:
        raise InputError(f"{doubt} Say which, with initial.spectrum_redshift.")
    redshift = readings[fitting[0]].redshift
    if redshift == 0 and np.count_nonzero(sane) == 1 and not plain:
        return None, []
    return redshift, [
        f"{doubt} The run takes z = {redshift:g}. Settle it with initial.spectrum_redshift."
    ]


def _mentions_on(line: str) -> Iterator[tuple[float, bool, bool]]:
    """Each redshift, whether it was written as one, and whether it is plainly the table's."""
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
                yield value - bool(match["one_plus"]), True, is_plain
            elif value > 0:
                yield 1 / value - 1, False, is_plain


def _values(text: str) -> list[float]:
    if re.fullmatch(r"\d+,\d+", text):
        return [float(text.replace(",", "."))]
    numbers = [float(re.sub("[dD]", "e", x)) for x in re.findall(_DIGITS, text)]
    return [numbers[0] / (numbers[1] or np.nan)] if "/" in text else numbers


def _distinct(found: list[Mention]) -> list[Mention]:
    return [
        mention
        for place, mention in enumerate(found)
        if not any(_same(mention.redshift, other.redshift) for other in found[:place])
    ]


def _same(redshift: float, other: float) -> bool:
    return bool(np.isclose(redshift, other, rtol=1e-4, atol=1e-4))
