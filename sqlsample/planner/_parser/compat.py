"""What sqlglot has renamed. Older releases are admitted because Ibis and others need them."""

from typing import TYPE_CHECKING

from sqlglot import exp

if TYPE_CHECKING:
    from sqlglot.expressions import Expr
    from sqlglot.tokenizer_core import Token, TokenType
else:
    from sqlglot.tokens import Token, TokenType

    Expr = getattr(exp, "Expr", exp.Expression)

__all__ = ["FROM", "WITH", "Expr", "Token", "TokenType", "dialect"]

#: The keys of those clauses among a select's arguments.
FROM, WITH = ("from_", "with_") if "from_" in exp.Select.arg_types else ("from", "with")


def dialect(engine: str) -> str:
    """sqlglot's name for it."""
    return "postgres" if engine == "postgresql" else engine
