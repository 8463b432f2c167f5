"""Users' names and text, made safe to stand in SQL on either engine."""

from collections.abc import Iterable


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """For the places where a value cannot be bound."""
    return "'" + text.replace("'", "''") + "'"


def unique(names: Iterable[str]) -> list[str]:
    """Names that are not empty, and differ in more than letter case."""
    taken: dict[str, str] = {}
    for position, given in enumerate(names, 1):
        name = stem = given or f"column{position}"
        copy = 1
        while name.lower() in taken:
            copy += 1
            name = f"{stem}_{copy}"
        taken[name.lower()] = name
    return list(taken.values())
