"""The four ways to guard an OTFS frame of M rows and N blocks, with a guard of length c."""

from collections.abc import Callable
from typing import NamedTuple

from .layout import Layout


class Guard(NamedTuple):
    layout: Layout
    block_period: int  #: the samples from one block to the next, as sent
    zero_rows: int = 0  #: the last rows of the grid, which stay empty


def one_prefix(rows: int, blocks: int, length: int) -> Guard:
    return Guard(Layout(1, rows * blocks, length), rows)


def prefix_per_block(rows: int, blocks: int, length: int) -> Guard:
    return Guard(Layout(blocks, rows, length), rows + length)


def zero_rows(rows: int, blocks: int, length: int) -> Guard:
    return Guard(Layout(1, rows * blocks, 0), rows, length)


def zeros_after_frame(rows: int, blocks: int, length: int) -> Guard:
    return Guard(Layout(1, rows * blocks + length, 0), rows)


GUARDS: dict[str, Callable[[int, int, int], Guard]] = {
    "rcp": one_prefix,
    "cp": prefix_per_block,
    "zp": zero_rows,
    "rzp": zeros_after_frame,
}
