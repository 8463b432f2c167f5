"""The first rows of a sample, as text and as HTML."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from typing import Any

from sqlsample.core.messages import pluralize

MOST_ROWS, MOST_COLUMNS = 20, 50


def _shown(value: object, width: int) -> str:
    text = "NULL" if value is None else str(value)
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[: width + 1])
    return text if len(text) <= width else text[: width - 3] + "..."


def as_text(columns: list[str], rows: Iterable[Sequence[Any]], length: int) -> str:
    lines = [[_shown(cell, 40) for cell in row] for row in (columns, *islice(rows, MOST_ROWS))]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    if length > MOST_ROWS:
        text.append(f"... and {length - MOST_ROWS:,} more")
    return "\n".join(text)


def as_html(
    columns: list[str], rows: Iterable[Sequence[Any]], length: int, notes: list[str]
) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        texts = [escape(_shown(cell, 100)) for cell in cells[:MOST_COLUMNS]]
        texts += ["..."] if cells[MOST_COLUMNS:] else []
        return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>"

    body = "".join(line("td", row) for row in islice(rows, MOST_ROWS))
    size = f"{pluralize(length, 'row')}, {pluralize(len(columns), 'column')}"
    size += f"; the first {MOST_ROWS} rows are shown" if length > MOST_ROWS else ""
    below = "".join(f"<p>{escape(_shown(text, 1000))}</p>" for text in (size, *notes))
    table = f"<table><thead>{line('th', columns)}</thead><tbody>{body}</tbody></table>"
    # The classes keep Jupyter from taking the text between two dollar signs for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{below}</div>'
