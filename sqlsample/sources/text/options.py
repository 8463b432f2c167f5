"""The options that say how a text file is written."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypedDict

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.db.names import suggestion


class TextArguments(TypedDict, total=False):
    """The keyword arguments of `rows` that make a TextOptions. None is as if one was left out."""

    encoding: str | None
    delimiter: str | None
    quote: str | None
    decimal: Literal["point", "comma"] | None
    skip: int | None
    header: bool | None
    lines: bool | None
    ragged: Literal["pad", "skip"] | None
    comment: str | None
    dates: str | None
    null: str | float | Sequence[str | float] | None
    text: str | Sequence[str] | None
    escape: str | None
    infer_types: bool | None


class TextOptions(NamedTuple):
    encoding: str | None = None
    delimiter: str | None = None
    quote: str | None = None
    decimal: str | None = None
    skip: int | None = None
    header: bool | None = None
    lines: bool | None = None
    ragged: str | None = None
    comment: str | None = None
    dates: str | None = None
    null: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    escape: str | None = None
    infer_types: bool = False

    @classmethod
    def checked(cls, given: Mapping[str, Any], others: Iterable[str] = ()) -> "TextOptions":
        """`others` are the caller's own options, which a mistyped name may also have meant."""
        if unknown := sorted(given.keys() - set(cls._fields)):
            known = [*others, *cls._fields]
            hint = suggestion(_IN_PANDAS.get(unknown[0], unknown[0]), known)
            hint = hint or f"there are {', '.join(known)}"
            raise ArgumentError(f"rows: there is no option {unknown[0]!r}; {hint}")
        options = cls(**{name: value for name, value in given.items() if value is not None})
        for name, allowed in _CHOICES.items():
            if (value := getattr(options, name)) not in (None, *allowed):
                wanted = " or ".join(map(repr, allowed))
                raise ArgumentError(f"{option(name)} must be {wanted}, got {value!r}")
        if options.skip is not None and not (type(options.skip) is int and options.skip >= 0):
            raise ArgumentError(
                f"{option('skip')} must be a whole number, 0 or more, got {options.skip!r}"
            )
        if options.dates not in (None, "mdy", "dmy", "ymd") and "%" not in str(options.dates):
            raise ArgumentError(
                f"{option('dates')} must be mdy, dmy, ymd or a format such as %Y%m%d, "
                f"got {options.dates!r}"
            )
        comment, quote = options.comment, '"' if options.quote is None else str(options.quote)
        if comment is not None and not (
            isinstance(comment, str) and comment.strip("\r\n" + quote) == comment != ""
        ):
            raise ArgumentError(
                f"{option('comment')} must be the text that starts one, got {comment!r}"
            )
        return options._replace(
            null=_texts(options.null),
            text=_texts(options.text),
            encoding=options.encoding and _encoding(options.encoding),
            delimiter=options.delimiter and _character("delimiter", options.delimiter),
            quote=options.quote and _character("quote", options.quote),
            escape=options.escape and _character("escape", options.escape),
        )

    def refuse_unless_default(self) -> None:
        for name, default in self._field_defaults.items():
            if getattr(self, name) != default and (name, self.quote) != ("quote", '"'):
                raise ArgumentError(f"{option(name)} is for text files, which this source is not")


#: Our names for what pandas calls otherwise.
_IN_PANDAS = {"n": "k", "frac": "fraction", "random_state": "seed", "by": "per", "sep": "delimiter"}

_CHOICES: dict[str, tuple[object, ...]] = {
    "decimal": ("point", "comma"),
    "header": (True, False),
    "infer_types": (True, False),
    "lines": (True, False),
    "ragged": ("pad", "skip"),
}


def _texts(given: object) -> tuple[str, ...]:
    return tuple(map(str, given if isinstance(given, list | tuple) else [given]))


def _character(name: str, value: object) -> str:
    value = "\t" if value in ("tab", r"\t") else value
    if not isinstance(value, str) or len(value) > 1 or value in ("\r", "\n") or not value.isascii():
        raise ArgumentError(f"{option(name)} must be one ASCII character, or 'tab', got {value!r}")
    return value


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, TypeError):
        raise ArgumentError(
            f"{option('encoding')} {name!r} is unknown; try utf-8, utf-16 or cp1252"
        ) from None
