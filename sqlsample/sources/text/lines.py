"""Plain lines: logs, word lists and prose, byte for byte."""

import re
from binascii import hexlify
from collections.abc import Iterator
from functools import cache

from sqlsample.core.messages import pluralize
from sqlsample.core.randomness import shared
from sqlsample.core.uniform import Uniform, with_replacement
from sqlsample.sources import files as paths
from sqlsample.sources.options import Options
from sqlsample.sources.results import Lines, WorkspaceRows
from sqlsample.sources.text import sniffer
from sqlsample.sources.text.column_types import CELL
from sqlsample.sources.text.decoding import LONGEST_ROW, TextFile, too_long
from sqlsample.sources.text.streaming import Feed

NAME = Lines.COLUMN


def is_plain_lines(file: TextFile, options: Options) -> bool:
    """A .txt or .log file is lines, unless it is a table or the options take it for one."""
    text, request = options.text, options.request
    if not re.search(r"\.(txt|log)([.-]\d[\d-]*)?$", file.stream.inner_name):
        return False
    if text.delimiter or text.header is not None or text.ragged:
        return False
    quoted, bare = options.words()
    named = [
        *request.per,
        request.weight,
        request.key,
        *([options.columns] if options.columns else []),
    ]
    if any(name not in (None, NAME, [NAME]) for name in named):
        return False
    if options.where and NAME not in map(str.lower, quoted + bare):
        return False
    return not sniffer.is_a_table(file, text)


def _blocks(files: list[TextFile], options: Options) -> Iterator[bytes]:
    """Whole lines, each with its newline."""
    comment = options.text.comment and re.compile(
        rb"(?m)^%s.*\n" % re.escape(options.text.comment.encode())
    )
    comments = 0
    for file in files:
        rest, to_skip = b"", options.text.skip or 0
        for chunk in file.bytes_ending_in_a_newline():
            end = chunk.rfind(b"\n") + 1
            block, rest = (rest + chunk[:end], chunk[end:]) if end else (b"", rest + chunk)
            if len(rest) > LONGEST_ROW:
                raise too_long(file.name)
            while to_skip and block:
                block, to_skip = block.partition(b"\n")[2], to_skip - 1
            if comment:
                block, count = comment.subn(b"", block)
                comments += count
            yield block
    if comments:
        options.notes.append(f"skipped {pluralize(comments, 'line')} of comments")


def needs_only_counting(options: Options) -> bool:
    request = options.request
    others = (options.where, request.weight, request.seed, request.fraction)
    return not request.per and all(other is None for other in others)


def sample_lines(files: list[TextFile], options: Options) -> Lines:
    """A block is split into lines only if one of them enters the sample."""
    request = options.request
    options.shown([NAME])
    sampler: Uniform[tuple[int, bytes]] = Uniform(request.k or 0)
    for block in _blocks(files, options):
        first, split = sampler.seen, cache(block.split)
        numbers = range(first, first + block.count(b"\n"))
        sampler.feed(numbers, lambda number: (number, split(b"\n")[number - first]), shared)  # noqa: B023
    drawn = sampler.values
    if request.replace and drawn:
        drawn = with_replacement(drawn, sampler.seen, sampler.k, shared)
    return Lines([line for _, line in (sorted(drawn) if request.in_order else drawn)])


class LinesReader:
    """For the other options. The lines go to DuckDB in hexadecimal, since they may be any bytes."""

    delimiter: str | None = None
    has_lists = False

    def __init__(self, files: list[TextFile], options: Options) -> None:
        self._files, self._options = files, options
        self.names, self.values = [NAME], ["bytes"]
        self.cells = [files[0].head.splitlines()[: None if files[0].is_short else -1][:2000]]
        options.shown(self.names)

    def within(self, position: int, keys: tuple[str, ...]) -> None:
        return None

    def _in_hex(self) -> Iterator[str]:
        for block in _blocks(self._files, self._options):
            yield b"".join(b"=%s\n" % hexlify(line) for line in block.split(b"\n")[:-1]).decode()

    def rows_sql(self, needed: set[int], feed: Feed, *, direct: bool) -> str:
        longest = 2 * LONGEST_ROW + 1_000_000
        text = "rtrim(coalesce(TRY(decode(bytes)), bytes::VARCHAR), chr(13))"
        return f"""SELECT bytes, {text} AS {CELL.format(0)} FROM (SELECT unhex(hex[2:]) AS bytes
            FROM read_csv({paths.as_sql([feed(self._in_hex())])}, auto_detect = false,
                columns = {{hex: 'VARCHAR'}}, header = false, compression = 'none',
                hive_partitioning = false, max_line_size = {longest},
                buffer_size = {2 * longest}))"""

    def result(self, drawn: WorkspaceRows) -> Lines:
        return Lines([line for (line,) in drawn.named([NAME])])

    def find_fault(self) -> None:
        """No line is malformed."""

    def notes(self, empty_rows: int) -> list[str]:
        return []
