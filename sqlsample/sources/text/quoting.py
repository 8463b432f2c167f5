"""How a delimited file marks the cells that hold a delimiter, a quote or a line break."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.sources.text import masks
from sqlsample.sources.text.decoding import LONGEST_ROW, TextFile
from sqlsample.sources.text.options import TextOptions

_BLOCK = 1 << 18


class Quoting(NamedTuple):
    delimiter: str
    #: "" if there is none.
    quote: str = '"'
    #: "" if a quote within a cell is doubled.
    escape: str = ""

    @property
    def for_csv(self) -> dict[str, Any]:
        """Python's `csv` reads so what `masked` and `unpadded` have been through."""
        csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_ROW))
        quoting = {"quotechar": self.quote} if self.quote else {"quoting": csv.QUOTE_NONE}
        return {"delimiter": self.delimiter, **quoting}

    @property
    def padding(self) -> str:
        """A pattern for the spaces that may stand around a quoted cell, and are no part of it."""
        return "" if self.delimiter == " " else " *"

    def _quoted_cell(self, end: str = "(?!)") -> str:
        d, q, padding = re.escape(self.delimiter), re.escape(self.quote), self.padding
        inside = f"[^{q}]*+(?:{q}{q}[^{q}]*+)*+"
        return rf"(?<![^\r\n{d}]){padding}({q}{inside}(?:{q}|{end})){padding}(?![^\r\n{d}])"

    def unpadded(self, line: str) -> str:
        if self.quote and (f" {self.quote}" in line or f"{self.quote} " in line):
            return re.sub(self._quoted_cell(r"\Z"), r"\1", line)
        return line

    def outside_quotes(self, text: str, *, is_cut_short: bool) -> str:
        return re.sub(self._quoted_cell(r"\Z" if is_cut_short else "(?!)"), "", text)

    @property
    def escaped(self) -> str:
        """The characters that `masked` masks."""
        return self.escape and self.escape + self.quote + self.delimiter

    def masked(self, text: str) -> str:
        """With a mask for each escaped character. Before any other, an escape is plain text."""
        for character in self.escape and self.escaped + "\r\n":
            text = text.replace(self.escape + character, masks.mask(character))
        return text

    def masked_chunks(self, chunks: Iterable[str]) -> Iterator[str]:
        """No chunk ends between an escape and its character."""
        held = ""
        for chunk in chunks:
            text = self.masked(held + chunk)
            held = self.escape if text.endswith(self.escape) else ""
            yield text.removesuffix(held)
        yield held


def detect(file: TextFile, delimiter: str, options: TextOptions) -> Quoting:
    """The standard's, unless the first lines break its rules, and keep those of another."""
    quote = '"' if options.quote is None else options.quote
    standard = Quoting(delimiter, quote, "" if options.escape == quote else options.escape or "")
    if options.escape is not None or not quote or quote not in file.head:
        return standard

    def has_stray_quotes(text: str) -> bool:
        return quote in standard.outside_quotes(text, is_cut_short=not file.is_short)

    text = file.head if file.is_short else file.head[: file.head.rfind("\n") + 1]
    may_be_unquoted = delimiter == "\t" and options.quote is None
    if not (may_be_unquoted or f"\\{quote}" in text) or not has_stray_quotes(text):
        return standard
    if not has_stray_quotes((escaping := standard._replace(escape="\\")).masked(text)):
        return escaping
    tabs = [line.count("\t") for line in re.split("[\r\n]+", text) if "\t" in line]
    return standard._replace(quote="") if may_be_unquoted and len(set(tabs)) == 1 else standard


def note_on_guess(file: TextFile, found: Quoting, options: TextOptions) -> str | None:
    """Writers differ on whether a backslash escapes outside quotes, so there it is not guessed."""
    if not found.quote and options.quote is None:
        return f"read quotes as plain text, as some are unpaired; {option('quote')} changes that"
    if not found.escape or options.escape is not None:
        return None
    outside = found.outside_quotes(found.masked(file.head), is_cut_short=True)
    in_doubt = found.escape + found.delimiter + found.quote * (found.delimiter == "\t")
    if any(masks.mask(character) in outside for character in in_doubt):
        raise ArgumentError(
            f"{file.name} has backslashes before quotes, and outside quoted cells; pass "
            f"{option('escape', found.escape)} if they are escapes, or {option('quote', '')} if "
            "they and the quotes are plain text"
        )
    return f"read a backslash before a quote as an escape; {option('escape', '')} changes that"


class Quotes(NamedTuple):
    """What a whole file has."""

    any: bool
    #: True if there may be an empty cell in quotes.
    empty: bool


def quotes_in(path: str, start: int, quoting: Quoting) -> Quotes:
    """From a byte on. Where there is no quote, this runs at the speed of memory."""
    if not (quote := quoting.quote.encode()):
        return Quotes(any=False, empty=False)
    pair, edge = re.escape(2 * quote), b"[^ \r\n%s]" % re.escape(quoting.delimiter.encode())
    empty_cell = re.compile(b"%s(?<!%s%s)(?!%s)" % (pair, edge, pair, edge))
    has_any, last = False, b""
    with open(path, "rb", buffering=0) as file:
        file.seek(start)
        while block := file.read(_BLOCK):
            if quote in block:
                has_any = True
                if 2 * quote in last + block[:1] or (
                    2 * quote in block and empty_cell.search(block)
                ):
                    return Quotes(any=True, empty=True)
            last = block[-1:]
    return Quotes(has_any, empty=False)
