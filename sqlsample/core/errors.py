"""The package's exceptions."""


class Error(Exception):
    """The base of every exception that sqlsample raises."""


class ArgumentError(Error, ValueError):
    """An argument has a value that cannot be used."""


class UnsupportedError(Error, TypeError):
    """An object or a statement is of a kind that cannot be handled."""
