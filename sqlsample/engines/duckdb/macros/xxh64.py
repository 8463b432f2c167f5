"""XXH64 as SQL expressions, written from its specification: the twin of native/samplers/hash.h.

DuckDB's arithmetic never wraps. So a 64-bit word is held in a UHUGEINT, which has room for the
product of two, and is cut back to 64 bits after each step.
"""

from sqlsample.engines.duckdb.macros.lambdas import Body, let, reduce, transform

P1, P2, P3 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9
P4, P5 = 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5


def word(number: int) -> str:
    return f"{number}::UHUGEINT"


def _wrap(x: str) -> str:
    return f"(({x}) & {word(2**64 - 1)})"


def _times(x: str, factor: int, plus: int = 0) -> str:
    return _wrap(f"{x} * {word(factor)}" + (f" + {word(plus)}" if plus else ""))


def _rotate(x: str, bits: int) -> str:
    """The product is x twice over, side by side, so that x is evaluated only once."""
    return _wrap(f"({x} * {word(2**64 + 1)}) >> {word(64 - bits)}")


def _round(value: str, lane: str | None = None) -> str:
    mixed = _times(value, P2) if lane is None else _wrap(f"{value} * {word(P2)} + {lane}")
    return _times(_rotate(mixed, 31), P1)


def _add_8_bytes(h: str, value: str) -> str:
    return _times(_rotate(f"xor({h}, {_round(value)})", 27), P1, P4)


def _add_4_bytes(h: str, value: str) -> str:
    return _times(_rotate(f"xor({h}, {_times(value, P1)})", 23), P2, P3)


def _add_1_byte(h: str, value: str) -> str:
    return _times(_rotate(f"xor({h}, {_times(value, P5)})", 11), P1)


def _xorshift(x: str, bits: int) -> str:
    return f"xor({x}, {x} >> {bits}::UBIGINT)"


#: The steps from the state after the last byte to the hash, for `let`. Both are UBIGINTs.
AVALANCHE: tuple[Body, ...] = (
    lambda h: _times(f"{_xorshift(h, 33)}::UHUGEINT", P2) + "::UBIGINT",
    lambda h: _times(f"{_xorshift(h, 29)}::UHUGEINT", P3) + "::UBIGINT",
    lambda h: _xorshift(h, 32),
)


def absorb_integer(value: str, seed: str) -> str:
    """The state after the 8 little-endian bytes of a BIGINT."""
    unsigned = f"({value}::HUGEINT & {2**64 - 1}::HUGEINT)::UHUGEINT"
    return _add_8_bytes(_wrap(f"{seed} + {word(P5 + 8)}"), unsigned) + "::UBIGINT"


def absorb_bytes(blob: str, seed: str) -> str:
    """The state after the bytes of a BLOB."""
    # SQL reads only big-endian numbers, and cannot reverse a BLOB. Reversing its hexadecimal
    # digits comes close: that also swaps the halves of each byte, which `_unswap` undoes.
    return let([f"unhex(reverse(hex({blob})))", seed], _absorb_reversed) + "::UBIGINT"


def _unswap(x: str) -> str:
    halves, four = f"{0x0F0F0F0F0F0F0F0F}::UBIGINT", "4::UBIGINT"
    return f"((({x} & {halves}) << {four}) | (({x} >> {four}) & {halves}))::UHUGEINT"


def _absorb_reversed(data: str, seed: str) -> str:
    """Byte i of the input is at position size - i of `data`, counted from 1."""
    size = f"octet_length({data})"

    def fold(state: str, step: Body, width: int, positions: str, position: Body) -> str:
        """Applies `step` to the number of `width` bytes that ends at each position."""
        numbers = transform(
            positions,
            lambda at: f"({data}[{position(at)} - {width - 1}:{position(at)}])::BIT::UBIGINT",
        )
        return reduce(
            f"{numbers}::UHUGEINT[]",
            lambda h, number: step(h, _unswap(f"{number}::UBIGINT")),
            state,
        )

    def tail(state: str, step: Body, width: int, left_by: int) -> str:
        """Takes what the wider steps have left. A slice of a list is far quicker than `range`."""
        offsets = f"{list(range(0, left_by - width, width))}[1:{size} % {left_by} // {width}]"
        return fold(state, step, width, offsets, lambda at: f"{size} % {left_by} - {at}")

    def lanes(stripes: str) -> str:
        starts = ", ".join(word(start % 2**64) for start in (P1 + P2, P2, 0, -P1))
        return transform(
            f"[{starts}]",
            lambda start, i: fold(
                _wrap(f"{seed} + {start}"),
                lambda lane, value: _round(value, lane),
                8,
                stripes,
                lambda end: f"{end} - 8 * ({i} - 1)",
            ),
        )

    converged = let(let(f"range({size}, 31, -32)", lanes), _converge)
    start = f"CASE WHEN {size} < 32 THEN {seed} + {word(P5)} ELSE {converged} END"
    state = _wrap(f"{start} + {size}::UHUGEINT")
    state = tail(state, _add_8_bytes, 8, left_by=32)
    state = tail(state, _add_4_bytes, 4, left_by=8)
    return tail(state, _add_1_byte, 1, left_by=4)


def _converge(lanes: str) -> str:
    rotated = (_rotate(f"{lanes}[{i}]", bits) for i, bits in enumerate((1, 7, 12, 18), 1))
    return reduce(
        lanes,
        lambda h, lane: _times(f"xor({h}, {_round(lane)})", P1, P4),
        _wrap(" + ".join(rotated)),
    )
