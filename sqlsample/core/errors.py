"""The package's exceptions."""


class Error(Exception):
    """The base of every exception that sqlsample raises.

    Example:
        >>> import sqlsample
        >>> try:
        ...     sqlsample.rows("no such file.csv", 1)
        ... except sqlsample.Error as error:
        ...     print(error)
        no such file.csv: No such file or directory
    """


class ArgumentError(Error, ValueError):
    """An argument has a value that cannot be used. It is a ValueError too.

    Example:
        >>> import sqlsample
        >>> try:
        ...     sqlsample.sample("abc", -1)
        ... except sqlsample.ArgumentError as error:
        ...     print(str(error).partition(";")[0])
        sample: k must be a whole number from 0 to 1000000000, got -1
    """


class UnsupportedError(Error, TypeError):
    """An object or a statement is of a kind that cannot be handled. It is a TypeError too.

    Example:
        >>> import sqlsample
        >>> try:
        ...     sqlsample.register("shop.db")
        ... except sqlsample.UnsupportedError as error:
        ...     print(str(error).rpartition(", ")[2])
        got builtins.str
    """
