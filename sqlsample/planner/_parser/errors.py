"""What a sample cannot answer soundly."""

EXACTLY = "run the statement on the table itself"


class Unsupported(Exception):
    """The public functions turn it into an UnsupportedError that bears their name."""

    def __init__(self, what: str, remedy: str = EXACTLY) -> None:
        super().__init__(f"{what} is not supported; {remedy}")
        self.what = what
