"""Resampling: the occupied bins share out the walkers evenly, and each keeps its weight.

Within a bin it is systematic. Its walkers' weights are laid end to end, and a comb with a random
offset picks the parents. So the weight that a walker hands on is, on average, its own.
"""

from typing import NamedTuple

from gaugecool.kernels.simd.control import Counter, Int, lane_count, loop
from gaugecool.kernels.simd.lanes import Real
from gaugecool.kernels.simd.memory import Array
from gaugecool.kernels.simd.serial import one_lane, truncated

# Knuth's linear congruential generator, of which only the top bits are used.
MULTIPLIER, INCREMENT, OFFSET_BITS = 6364136223846793005, 1442695040888963407, 32


class Workspace(NamedTuple):
    """Nothing in it outlives a resampling. The occupied bins have ranks, from 1 up."""

    rank_of_bin: Array  # all 0 between resamplings
    # By rank:
    bin_of_rank: Array
    total: Array  # all 0 between resamplings
    combs: Array  # the bin's weight, its children, the place of its first, each child's weight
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


def _lay_combs(occupied: Int, walkers: Int, random: Counter, space: Workspace) -> None:
    each, spare, first = walkers // occupied, walkers % occupied, Counter(0)
    with loop(1, occupied + 1) as rank:
        random.set(random.get() * MULTIPLIER + INCREMENT)
        offset = Real.of(random.get() // 2 ** (64 - OFFSET_BITS)) / 2**OFFSET_BITS
        children = each.unless(rank < spare + 1, each + 1)
        comb, total = space.combs.group(0) + 4 * rank, space.total.group(0)[rank]
        comb[0], comb[1] = total, Real.of(children)
        comb[2], comb[3] = Real.of(first.get()) + offset, total / Real.of(children)
        first.set(first.get() + children)
        space.total.group(0)[rank] = Real(0)
        space.rank_of_bin[space.bin_of_rank[rank]] = 0


def _mark_first_children(walkers: Int, space: Workspace) -> None:
    """A bin's last walker reaches its total exactly, so round-off can lose no child."""
    with loop(0, walkers) as walker:
        comb, reach = space.combs.group(0) + 4 * space.rank[walker], space.reach.group(0)
        first, end = (
            truncated(reach[2 * walker + k] / comb[0] * comb[1] + comb[2]) for k in (0, 1)
        )
        space.parent[walkers.unless(first < end, first)] = walker + 1


def _copy_parents(state: Array, weights: Array, walkers: Int, width: int, space: Workspace) -> None:
    rows, latest = state.shape[1], Counter(0)

    def place(walker: Int) -> Int:
        return walker // width * rows * width + walker % width

    with loop(0, walkers) as child:
        mark = space.parent[child]
        latest.set(mark.unless(mark.equals(0), latest.get()))
        space.parent[child], parent = 0, latest.get() - 1
        weights.group(0)[child] = space.combs.group(0)[4 * space.rank[parent] + 3]
        source, target = space.old_state.group(0) + place(parent), state.group(0) + place(child)
        with loop(0, rows) as row:
            target[row * width] = source[row * width]


def resample(state: Array, weights: Array, bins: Array, random: Counter, space: Workspace) -> Int:
    """Replace the walkers by their children. Returns the number of occupied bins."""
    width = lane_count()
    walkers = state.shape[0] * width
    with loop(0, state.shape[0] * state.shape[1]) as row:
        space.old_state.group(0)[row] = state.group(0)[row]
    with one_lane():
        occupied = _gather_bins(bins, weights, walkers, space)
        _lay_combs(occupied, walkers, random, space)
        _mark_first_children(walkers, space)
        _copy_parents(state, weights, walkers, width, space)
    return occupied
