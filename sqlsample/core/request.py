"""The options of a sample: which there are, which combine, and what they mean."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, Generic, TypeVar

from sqlsample.core import arguments
from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option

#: A column, in whatever form the entry point takes one.
C = TypeVar("C")


@dataclass(frozen=True)
class Request(Generic[C]):
    """Make one with `checked`. Exactly one of k, quota, k_by_name, fraction and total is set."""

    k: int | None = None
    #: A k that is an expression, and so has to be checked where it is computed.
    quota: C | None = None
    #: The k of each group that gets any, by its cells.
    k_by_name: tuple[tuple[object, int], ...] | None = None
    #: Of the n rows in a group that could be drawn: exactly floor(n * fraction + 0.5).
    fraction: float | None = None
    #: Shared among the groups. core/allocation.py applies it, `fraction` and `at_least`.
    total: int | None = None
    at_least: int = 0
    per: tuple[C, ...] = ()
    weight: C | None = None
    key: C | None = None
    #: Set whenever there is a key. Without a key, it ranks whatever identifies the source's rows.
    seed: int | None = None
    replace: bool = False
    in_order: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether it asks for k rows and no more, so that any k random positions will do."""
        is_ranked = self.weight is not None or self.seed is not None
        return self.k is not None and not (self.per or self.replace or is_ranked)

    @property
    def needs_the_groups_first(self) -> bool:
        return any(each is not None for each in (self.k_by_name, self.fraction, self.total))

    def size_for(self, n: int) -> int:
        """How many rows it draws from n that are not grouped."""
        k = (self.k or 0) if self.fraction is None else math.floor(n * self.fraction + 0.5)
        k = max(k, self.at_least)
        return k if self.replace and n else min(k, n)


def _as_columns(per: C | list[C] | tuple[C, ...] | None) -> tuple[C, ...]:
    if per is None:
        return ()
    return tuple(per) if isinstance(per, list | tuple) else (per,)


def checked(
    function: str,
    *,
    k: object = None,
    quota: C | None = None,
    fraction: object = None,
    total: object = None,
    at_least: object = None,
    per: C | list[C] | tuple[C, ...] | None = None,
    weight: C | None = None,
    key: C | None = None,
    seed: object = None,
    replace: object = False,
    in_order: object = False,
) -> Request[C]:
    has_k = k is not None or quota is not None
    by_name = None
    if function == "rows" and hasattr(k, "items"):  # a dict, or a pandas Series
        by_name, k = _check_quotas(k), None
    _check_strata(has_k, by_name is not None, fraction, total, at_least, _as_columns(per), replace)
    if total is None and has_k == (fraction is not None):
        given = "both k and fraction were" if has_k else "neither k nor fraction was"
        raise ArgumentError(f"{function}: {given} given; pass one of them")
    if function != "draw" and _looks_like_a_share(k):
        raise ArgumentError(
            f"{function}: k is a number of rows, got {k!r}; for a share pass fraction=, "
            "where 10% is 0.1"
        )
    for name, flag in (("replace", replace), ("in_order", in_order)):
        if flag not in (True, False):
            raise ArgumentError(f"{function}: {name} must be True or False, got {flag!r}")
    for name, other in (("weight", weight), ("key", key), ("seed", seed)):
        if replace and other is not None:
            raise ArgumentError(
                f"{function}: replace and {name} cannot be combined; leave one of them out"
            )
    if key is not None and seed is None:
        seed = 0
    return Request(
        k=None if k is None else arguments.check_k(function, k),
        quota=quota,
        k_by_name=by_name,
        total=None if total is None else _check_count(option("total"), total),
        at_least=0 if at_least is None else _check_count(option("at_least"), at_least),
        fraction=None if fraction is None else _check_fraction(function, fraction, bool(replace)),
        per=_as_columns(per),
        weight=weight,
        key=key,
        seed=None if seed is None else arguments.check_seed(function, seed),
        replace=bool(replace),
        in_order=bool(in_order),
    )


def _check_count(what: str, given: object) -> int:
    try:
        return arguments.check_k("rows", given)
    except ArgumentError:
        wanted, got = arguments.RULES["k"].wanted, arguments.show(given)
        raise ArgumentError(f"rows: {what} must be {wanted}, got {got}") from None


def _check_quotas(given: Any) -> tuple[tuple[object, int], ...]:
    return tuple(
        (name, _check_count(f"the quota of {name!r} in {option('k')}", k))
        for name, k in given.items()
    )


def _check_strata(
    has_k: bool,
    has_quotas: bool,
    fraction: object,
    total: object,
    at_least: object,
    per: tuple[object, ...],
    replace: object,
) -> None:
    given = {
        f"a quota for each group in {option('k')}": has_quotas,
        option("total"): total is not None,
        option("at_least"): at_least is not None,
    }
    if not (name := next(filter(given.get, given), None)):
        return
    if total is not None and (has_k or fraction is not None):
        other = "k" if has_k else "fraction"
        raise ArgumentError(f"rows: {option('total')} and {other} cannot be combined; pass one")
    if at_least is not None and total is None and fraction is None:
        sizes = f"{option('total')} or {option('fraction')}"
        raise ArgumentError(f"rows: {option('at_least')} goes with {sizes}")
    if not per and (has_quotas or total is not None):
        raise ArgumentError(f"rows: {name} needs {option('per')}, the column of the groups")
    if replace:
        raise ArgumentError(f"rows: {name} and {option('replace')} cannot be combined")


def _looks_like_a_share(k: Any) -> bool:
    if isinstance(k, str):
        return k.strip().endswith("%")
    return isinstance(k, float | Decimal | Fraction) and 0 < float(k) < 1


def _check_fraction(function: str, given: Any, replace: bool) -> float:
    is_number = isinstance(given, Real | Decimal) and not isinstance(given, bool)
    if not (is_number and 0 <= float(given) < math.inf):
        raise ArgumentError(
            f"{function}: fraction must be a finite number, 0 or more, got "
            f"{arguments.show(given)}; 10% is 0.1"
        )
    if given > 1 and not replace:
        raise ArgumentError(
            f"{function}: a fraction above 1 needs replace, got {given}; 10% is 0.1"
        )
    return float(given)
