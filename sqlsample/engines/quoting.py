"""Users' names and text, made safe to stand in SQL on either engine."""

from collections.abc import Iterable


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """For the places where a value cannot be bound."""
    return "'" + text.replace("'", "''") + "'"


def unique(names: Iterable[str], *, ignoring_case: bool = True) -> list[str]:
    """Names that are not empty, and differ: for SQL, in more than letter case."""
    key = str.lower if ignoring_case else str
    taken: dict[str, str] = {}
    for position, given in enumerate(names, 1):
        name = stem = given or f"column{position}"
        copy = 1
        while key(name) in taken:
            copy += 1
            name = f"{stem}_{copy}"
        taken[key(name)] = name
    return list(taken.values())
