"""What a sample cannot answer soundly."""

from sqlsample.core.messages import option


class Unsupported(Exception):
    """The public functions turn it into an UnsupportedError that bears their name."""

    def __init__(self, what: str, remedy: str = "") -> None:
        remedy = remedy or f"with {option('within')} the statement is run instead"
        super().__init__(f"{what} is not supported; {remedy}")
        self.what = what


class Unparsed(Unsupported):
    """The engine may understand it, though sqlglot does not."""
