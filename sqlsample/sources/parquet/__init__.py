"""Rows of Parquet files. DuckDB draws, and fetches too unless it would change what is stored."""

from duckdb import DuckDBPyConnection

from sqlsample.core.randomness import shared
from sqlsample.sources import execution, workspace
from sqlsample.sources.files import Listing
from sqlsample.sources.options import Options
from sqlsample.sources.parquet import through_pyarrow
from sqlsample.sources.parquet.dataset import Dataset
from sqlsample.sources.parquet.schema import ParquetRows, read_footer
from sqlsample.sources.results import StoredRows, WorkspaceRows


def sample_parquet(listing: Listing, options: Options) -> StoredRows:
    con, footer = workspace.connect(), read_footer(listing.paths[0])
    dataset = Dataset(con, listing, options)
    schema = through_pyarrow.schema_if_needed(dataset, footer, options)
    positions = _without_a_scan(dataset, options)
    if schema is not None:
        if positions is None:
            source, options = dataset.for_scanning(options, needs_positions=True)
            tie_breakers = source.shown(options) if options.request.key is not None else []
            positions = execution.draw_positions(con, source, options, tie_breakers)
        return through_pyarrow.fetch(dataset, schema, positions, options)
    drawn = _through_duckdb(con, dataset, positions, options)
    return ParquetRows(drawn, footer, dataset.typed_as_in_the_first_file())


def _without_a_scan(dataset: Dataset, options: Options) -> list[int] | None:
    if dataset.has_addresses and execution.needs_no_scan(options) and (n := dataset.starts[-1]):
        positions = shared.sample(range(n), options.request.size_for(n))
        return sorted(positions) if options.request.in_order else positions
    return None


def _through_duckdb(
    con: DuckDBPyConnection, dataset: Dataset, positions: list[int] | None, options: Options
) -> WorkspaceRows:
    if positions is None:
        source, options = dataset.for_scanning(options)
        return execution.store(con, source, options, execution.select(source, options))
    source, addresses = dataset.for_fetching(positions)
    return execution.store(con, source, options, execution.select_at(source, options, addresses))
