"""American spellings, which work wherever a user types the British."""

_AMERICAN = {"halos": "haloes", "center": "centre", "analyze": "analyse"}


def british(word: str) -> str:
    return _AMERICAN.get(word, word)
