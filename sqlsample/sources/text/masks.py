"""Stand-ins for the characters within a cell that DuckDB's reader must not act on.

Its parallel reader can lose its place among quoted line breaks, and its serial one holds all of a
pipe in memory. So those travel as code points that Unicode keeps for internal use.
"""

import re

from sqlsample.engines.quoting import literal

#: Comes before the two hexadecimal digits of any character but a line break.
_CODE = "\ufdd2"
_LINE_BREAKS = {"\n": "\ufdd0", "\r": "\ufdd1"}
#: For two quotes between delimiters: the empty string if they are a whole cell, and else a quote.
QUOTE_PAIR = "\ufdd3"
RESERVED = "\ufdd0\ufdd1\ufdd2\ufdd3"


def mask(character: str) -> str:
    return _LINE_BREAKS.get(character) or f"{_CODE}{ord(character):02x}"


def unmasked(text: str, quote: str = '"') -> str:
    if text.isascii():
        return text
    for character, stand_in in _LINE_BREAKS.items():
        text = text.replace(stand_in, character)
    text = re.sub(f"{_CODE}([0-9a-f]{{2}})", lambda found: chr(int(found[1], 16)), text)
    return "" if text == QUOTE_PAIR else text.replace(QUOTE_PAIR, quote)


def unmasked_sql(cell: str, quote: str, escaped: str) -> str:
    """`escaped` has the characters that may be masked, besides line breaks."""
    sql = f"replace({cell}, '{QUOTE_PAIR}', {literal(quote)})"
    for character in sorted({*_LINE_BREAKS, *escaped}):
        sql = f"replace({sql}, '{mask(character)}', chr({ord(character)}))"
    is_ascii = f"strlen({cell}) = length({cell})"
    return f"CASE WHEN {is_ascii} THEN {cell} WHEN {cell} = '{QUOTE_PAIR}' THEN '' ELSE {sql} END"
