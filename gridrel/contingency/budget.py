"""Shares one budget of search among a large network's faults, by what each could still gain.

Every fault first gets a short search, which proves nearly all. The rest are ranked by the yearly
loss that may be left in them over the size of their problem, and get the full search in that order.
The budget counts blocks, never seconds, so a study gives the same result on any machine.

A network of up to 500 zones, a problem of up to 60 blocks, and a study under `ac` get the full
search anyway. Elsewhere it goes to 500 blocks in any case, and to up to 5,000 while more than 0.1%
of the index is in doubt. A fault that the budget does not reach keeps the short search at every
demand. The others get the long one away from the peak, or once a tie has failed.
"""

from collections.abc import Iterable
from typing import NamedTuple

from gridrel.compiled import Record
from gridrel.contingency.definition import Contingency
from gridrel.contingency.search.integer_program import FEW_BLOCKS, MOST_BLOCKS

SMALL_NETWORK_ZONES = 500  # up to here every fault gets the full search

# HiGHS takes about 1 to 10 ms a block. So many are searched whatever they can gain, and up to the
# second figure for as long as over this share of the index is in doubt.
_FREE_BLOCKS, _MOST_BLOCKS_SPENT, _SHARE_WORTH_SEARCHING = 500, 5000, 1e-3

Place = tuple[int, int]


class Claim(NamedTuple):
    """A search that more effort might better."""

    place: Place
    blocks: int
    yearly: float  # the most that it could gain


def place_of(outage: Record) -> Place:
    """Outages of one zone or source leave much the same problem, and so get the same effort."""
    return int(outage["zone"]), int(outage["source"])


def open_blocks(found: Contingency) -> int:
    """The size of the largest of an outage's searches that more effort might better."""
    return max((supply.open_blocks for _, supply in found.stages), default=0)


def needs_budget(blocks: int) -> bool:
    """A problem with few blocks is quickly solved, and always is."""
    return blocks > FEW_BLOCKS


def places_refused(claims: Iterable[Claim], index: float) -> frozenset[Place]:
    """The places that the budget does not reach. `index` is the total that the claims are of."""
    blocks: dict[Place, int] = {}
    yearly: dict[Place, float] = {}
    for claim in claims:
        cost = claim.blocks if claim.blocks <= MOST_BLOCKS else FEW_BLOCKS  # too large for HiGHS
        blocks[claim.place] = max(blocks.get(claim.place, 0), cost)
        yearly[claim.place] = yearly.get(claim.place, 0.0) + claim.yearly
    # To six digits, so that the rounding of sums, and with it the order of rows, decides nothing.
    ranked = sorted(
        blocks, key=lambda place: (-float(f"{yearly[place] / blocks[place]:.5e}"), place)
    )
    spent, in_doubt = 0, sum(yearly.values())
    for number, place in enumerate(ranked):
        is_worth_it = in_doubt > _SHARE_WORTH_SEARCHING * index and spent < _MOST_BLOCKS_SPENT
        if spent >= _FREE_BLOCKS and not is_worth_it:
            return frozenset(ranked[number:])
        spent, in_doubt = spent + blocks[place], in_doubt - yearly[place]
    return frozenset()
