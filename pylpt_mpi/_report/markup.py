"""HTML in which every string is text, unless it is marked as HTML."""

from collections.abc import Iterable, Sequence

from markupsafe import Markup


def tag(element: str, *children: str, **attributes: str) -> Markup:
    """An element. An underscore ends the name of an attribute such as `class_`."""
    pairs = (Markup(' {}="{}"').format(name.rstrip("_"), x) for name, x in attributes.items())
    end = "" if element in ("img", "link", "meta") else f"</{element}>"
    return Markup(f"<{element}{''.join(pairs)}>{Markup().join(children)}{end}")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], **attributes: str) -> Markup:
    def row(cell: str, texts: Sequence[str]) -> Markup:
        return tag("tr", *(tag(cell, text) for text in texts))

    head = tag("thead", row("th", headings)) if headings else ""
    return tag("table", head, tag("tbody", *(row("td", texts) for texts in rows)), **attributes)


def figure(uri: str, description: str, caption: str) -> Markup:
    return tag("figure", tag("img", src=uri, alt=description), tag("figcaption", caption))


def section(title: str, *children: str) -> Markup:
    return tag("section", tag("h2", title), *children)


def number(value: float | None, spec: str = ".4g") -> str:
    return "–" if value is None else format(value, spec)
