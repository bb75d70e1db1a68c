"""Resampling: the occupied bins share out the walkers, and each keeps its weight.

A bin that holds more weight than it usually does gets more of them. With even shares, a heavy
walker that surged outwards would split too slowly, and a few such would make most of the variance.

Within a bin the choice is systematic. Its walkers' weights are laid end to end, and a comb with a
random offset picks the parents. So the weight that a walker hands on is, on average, its own.
"""

from typing import NamedTuple

from gaugecool.kernels.simd.control import Counter, Int, lane_count, loop
from gaugecool.kernels.simd.lanes import Real
from gaugecool.kernels.simd.memory import Array, Cell, Rows
from gaugecool.kernels.simd.serial import one_lane, truncated

# Knuth's linear congruential generator, of which only the top bits are used.
MULTIPLIER, INCREMENT, OFFSET_BITS = 6364136223846793005, 1442695040888963407, 32
# A bin's usual weight is its mean over about so many rounds.
MEMORY = 15
# Without it, the outer bins would starve after each surge.
BASIC_CLAIM = 0.4
# A bin's comb. CLAIMS is summed up to this bin. START is its first child, plus the offset.
WEIGHT, CLAIMS, CHILDREN, START, CHILD_WEIGHT, COMB = range(6)


class Workspace(NamedTuple):
    """Nothing in it outlives a resampling. The occupied bins have ranks, from 1 up."""

    rank_of_bin: Array  # all 0 between resamplings
    # By rank:
    bin_of_rank: Array
    total: Array  # all 0 between resamplings
    combs: Array
    # By walker:
    rank: Array
    reach: Array  # the weight in its bin before it, and up to it
    parent: Array  # 1 + the parent, for each first child. All 0 between resamplings.
    old_state: Array


def _gather_bins(bins: Array, weights: Array, walkers: Int, space: Workspace) -> Int:
    """Rank the bins as they are met, and add up their weights. Returns how many there are."""
    occupied, total, reach = Counter(0), space.total.group(0), space.reach.group(0)
    with loop(0, walkers) as walker:
        number = truncated(bins.group(0)[walker])
        known, following = space.rank_of_bin[number], occupied.get() + 1
        rank = known.unless(known.equals(0), following)
        occupied.set(occupied.get().unless(known.equals(0), following))
        space.rank_of_bin[number], space.bin_of_rank[rank], space.rank[walker] = rank, number, rank
        before = total[rank]
        total[rank] = after = before + weights.group(0)[walker]
        reach[2 * walker], reach[2 * walker + 1] = before, after
    return occupied.get()


def _weigh_claims(occupied: Int, usual: Rows, space: Workspace) -> Real:
    """Each bin claims walkers by its weight over its usual one. Returns the sum of the claims."""
    claims = Cell(Real(0))
    with loop(1, occupied + 1) as rank:
        number, total = space.bin_of_rank[rank], space.total.group(0)[rank]
        before = usual[number].unless(~(usual[number] > 0), total)
        usual[number] = after = before + (total - before) / MEMORY
        claims.set(claims.get() + total / after + BASIC_CLAIM)
        comb = space.combs.group(0) + COMB * rank
        comb[WEIGHT], comb[CLAIMS] = total, claims.get()
        space.total.group(0)[rank], space.rank_of_bin[number] = Real(0), 0
    return claims.get()


def _lay_combs(
    occupied: Int, walkers: Int, claims: Real, random: Counter, space: Workspace
) -> None:
    """Every bin gets one child, and its share of the rest."""
    spare, first = Real.of(walkers - occupied), Counter(0)
    with loop(1, occupied + 1) as rank:
        random.set(random.get() * MULTIPLIER + INCREMENT)
        offset = Real.of(random.get() // 2 ** (64 - OFFSET_BITS)) / 2**OFFSET_BITS
        comb = space.combs.group(0) + COMB * rank
        end = truncated(comb[CLAIMS] / claims * spare) + rank
        comb[CHILDREN] = children = Real.of(end - first.get())
        comb[START], comb[CHILD_WEIGHT] = Real.of(first.get()) + offset, comb[WEIGHT] / children
        first.set(end)


def _mark_first_children(walkers: Int, space: Workspace) -> None:
    """A bin's last walker reaches its total exactly, so round-off can lose no child."""
    with loop(0, walkers) as walker:
        comb, reach = space.combs.group(0) + COMB * space.rank[walker], space.reach.group(0)
        shares = (reach[2 * walker + k] / comb[WEIGHT] for k in (0, 1))
        first, end = (truncated(share * comb[CHILDREN] + comb[START]) for share in shares)
        space.parent[walkers.unless(first < end, first)] = walker + 1


def _copy_parents(state: Array, weights: Array, walkers: Int, width: int, space: Workspace) -> None:
    rows, latest = state.shape[1], Counter(0)

    def place(walker: Int) -> Int:
        return walker // width * rows * width + walker % width

    with loop(0, walkers) as child:
        mark = space.parent[child]
        latest.set(mark.unless(mark.equals(0), latest.get()))
        space.parent[child], parent = 0, latest.get() - 1
        weights.group(0)[child] = space.combs.group(0)[COMB * space.rank[parent] + CHILD_WEIGHT]
        source, target = space.old_state.group(0) + place(parent), state.group(0) + place(child)
        with loop(0, rows) as row:
            target[row * width] = source[row * width]


def resample(
    state: Array, weights: Array, bins: Array, usual: Array, random: Counter, space: Workspace
) -> Int:
    """Replace the walkers by their children. Returns the number of occupied bins."""
    width = lane_count()
    walkers = state.shape[0] * width
    with loop(0, state.shape[0] * state.shape[1]) as row:
        space.old_state.group(0)[row] = state.group(0)[row]
    with one_lane():
        occupied = _gather_bins(bins, weights, walkers, space)
        claims = _weigh_claims(occupied, usual.group(0), space)
        _lay_combs(occupied, walkers, claims, random, space)
        _mark_first_children(walkers, space)
        _copy_parents(state, weights, walkers, width, space)
    return occupied
