"""The inner loops of the search, on a sparse graph and in integers alone.

Numba compiles this file where it is installed, and Python runs it where it is not, with the same picks.
Python cannot afford a loop over a row's neighbours, so the few helpers that have one stand as array
expressions, each followed by the loop that is compiled in its place.
"""

from typing import NamedTuple

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.problem import Limits
from fmmd_spark.solver.search.compiler import compiled_as, inner

CONFLICT = 1024  # a conflict costs one to two of these, by its depth
BARRED = 1 << 28  # added to the cost of a candidate that is picked or ruled out
_TABU = 1 << 22  # added to that of a dropped pick, for a few steps
_QUOTA = 1400  # the price of breaking a quota, and the reward for mending one
_PENALTY = 20  # added to a candidate each time it is picked, so that the search moves on
_TENURE = 8  # the most steps for which a dropped pick is tabu
_RECENT = 32  # candidates that are remembered for having lost their last conflict
_BLOCK = 10  # log2 of the candidates that share one least degree
NOISE = 64  # the most that chance adds to a cost, to break ties
DICE = 20_011  # random numbers that are drawn beforehand, so that both ways of running use the same; a prime

STEP, CLASHES, BROKEN, FREED = range(4)  # the counters in State.counters


class QuotaArrays(NamedTuple):
    """Limits as compiled code can read them, with lists held as in a sparse matrix. Candidates are sorted by label."""

    label: Array  # (n,)
    first: Array  # (m + 1,) each label's first candidate
    quota_starts: Array  # (m + 1,) with `of_label`, those that each label counts towards
    of_label: Array
    label_starts: Array  # (q + 1,) with `labels`, those that count towards each quota
    labels: Array
    lower: Array  # (q,)
    upper: Array


def quota_arrays(labels: Array, limits: Limits) -> QuotaArrays:
    by_label = limits.members.tocsr()
    by_quota = limits.members.tocsc()
    arrays = [labels, np.searchsorted(labels, np.arange(by_label.shape[0] + 1))]
    arrays += [by_label.indptr, by_label.indices, by_quota.indptr, by_quota.indices, limits.lower, limits.upper]
    return QuotaArrays(*(np.ascontiguousarray(array, np.int32) for array in arrays))


class State(NamedTuple):
    picks: Array  # (k,)
    slot: Array  # (n,) a candidate's place among the picks, or -1
    cost: Array  # (n,) conflicts with the picks, plus `bias`
    bias: Array  # (n,) penalty, and BARRED or _TABU
    penalty: Array  # (n,)
    listed: Array  # (k,) whether a slot is in `clashes`
    clashes: Array  # (k,) slots that had a conflict when last seen
    freed: Array  # (_RECENT,) a ring of candidates
    tabu: Array  # (2 * _TENURE,) a ring: the candidate to release at each step, or -1
    counts: Array  # (q,) picks per quota
    noted: Array  # (q,) whether a quota is in `broken`
    broken: Array  # (q,) quotas that were broken when last seen
    entry: Array  # (m,) what the quotas charge for one more pick of a label
    leave: Array  # (m,) and for one fewer
    counters: Array
    dice: Array  # (DICE,) random numbers
    noise: Array  # (DICE + n,) small ones, which break ties


def new_state(count: int, k: int, quotas: QuotaArrays, rng: np.random.Generator) -> State:
    q, m = len(quotas.lower), len(quotas.first) - 1
    sizes = [k, count, count, count, count, k, k, _RECENT, 2 * _TENURE, q, q, q, m, m]
    dice = rng.integers(2**31, size=DICE)
    noise = rng.integers(NOISE, size=DICE + count + k, dtype=np.int32)
    return State(*(np.zeros(size, np.int32) for size in sizes), np.zeros(4, np.int64), dice, noise)  # type: ignore[call-arg]


def _load_loop(
    cost: Array, targets: Array, levels: Array, start: int, end: int, threshold: int, slope: int, sign: int
) -> int:
    # Unsigned indices spare the check for negative ones.
    for edge in range(np.uint64(start), np.uint64(end)):
        if levels[edge] >= threshold:
            return int(np.int64(edge))
        cost[np.uint32(targets[edge])] += sign * (2 * CONFLICT - (levels[edge] * slope >> 32))
    return end


@compiled_as(_load_loop)
def _load(
    cost: Array, targets: Array, levels: Array, start: int, end: int, threshold: int, slope: int, sign: int
) -> int:
    """Add a pick's conflicts to its neighbours' costs, or take them off. Returns where those neighbours end."""
    end = start + int(levels[start:end].searchsorted(np.int32(threshold)))
    depths = np.multiply(levels[start:end], slope, dtype=np.int64) >> 32
    cost[targets[start:end].astype(np.intp)] += 2 * CONFLICT - depths if sign > 0 else depths - 2 * CONFLICT
    return end


def _next_loop(values: Array, targets: Array, start: int, end: int, least: int, most: int) -> int:
    for place in range(np.uint64(start), np.uint64(end)):
        if least <= values[np.uint32(targets[place])] < most:
            return int(np.int64(place))
    return end


@compiled_as(_next_loop)
def _next(values: Array, targets: Array, start: int, end: int, least: int, most: int) -> int:
    """The first place from `start` whose target has a value from `least` to below `most`; else `end`."""
    if start >= end:
        return end
    found = values.take(targets[start:end])
    inside = found >= least if most == BARRED else found < most
    first = int(inside.argmax())
    return start + first if inside[first] else end


def _cheapest_loop(cost: Array, price: Array, label: Array, noise: Array, start: int, end: int, shift: int) -> int:
    costs = cost[start:end]
    labels = label[start:end]
    noises = noise[start + shift : end + shift]
    least, best = 1 << 31, 0
    for place in range(len(costs)):
        total_cost = costs[place] + price[np.uint32(labels[place])] + noises[place]
        if total_cost < least:
            least, best = total_cost, place
    return least << 32 | start + best


@compiled_as(_cheapest_loop)
def _cheapest(cost: Array, price: Array, label: Array, noise: Array, start: int, end: int, shift: int) -> int:
    """The least cost in a range of candidates, times 2^32, plus the first candidate that has it."""
    costs = cost[start:end] + noise[start + shift : end + shift]
    costs += price[label[start]] if label[start] == label[end - 1] else price.take(label[start:end])
    best = int(costs.argmin())
    return int(costs[best]) << 32 | int(start + best)


def _add_loop(values: Array, targets: Array, start: int, end: int, amount: int) -> None:
    for place in range(start, end):
        values[targets[place]] += amount


@compiled_as(_add_loop)
def _add(values: Array, targets: Array, start: int, end: int, amount: int) -> None:
    if end - start == 1:
        values[targets[start]] += amount
    else:
        values[targets[start:end]] += amount


def _lessen_loop(degree: Array, lows: Array, targets: Array, start: int, end: int) -> None:
    for place in range(start, end):
        other = np.uint32(targets[place])
        degree[other] -= 1
        lows[other >> _BLOCK] = min(lows[other >> _BLOCK], degree[other])


@compiled_as(_lessen_loop)
def _lessen(degree: Array, lows: Array, targets: Array, start: int, end: int) -> None:
    others = targets[start:end].astype(np.intp)
    degree[others] -= 1
    others = others[degree[others] < lows[others >> _BLOCK]]
    np.minimum.at(lows, others >> _BLOCK, degree[others])


@inner
def _count(quotas: QuotaArrays, state: State, label: int, change: int) -> None:
    """One pick of a label more or fewer: update its quotas, and the prices of the labels that share them."""
    for place in range(quotas.quota_starts[label], quotas.quota_starts[label + 1]):
        quota = quotas.of_label[place]
        before = int(state.counts[quota])
        lower = int(quotas.lower[quota])
        upper = int(quotas.upper[quota])
        after = before + change
        state.counts[quota] = after
        start = quotas.label_starts[quota]
        end = quotas.label_starts[quota + 1]
        entry = int(after >= upper) - int(after < lower) - int(before >= upper) + int(before < lower)
        if entry:
            _add(state.entry, quotas.labels, start, end, entry * _QUOTA)
        leave = int(after <= lower) - int(after > upper) - int(before <= lower) + int(before > upper)
        if leave:
            _add(state.leave, quotas.labels, start, end, leave * _QUOTA)
        if not lower <= after <= upper and not state.noted[quota]:
            state.noted[quota], state.broken[state.counters[BROKEN]] = 1, quota
            state.counters[BROKEN] += 1


@inner
def _note(state: State, slot: int) -> None:
    if not state.listed[slot]:
        state.listed[slot], state.clashes[state.counters[CLASHES]] = 1, slot
        state.counters[CLASHES] += 1


@inner
def _clashing(state: State, die: int) -> int:
    """A random slot with a conflict, or -1. Those that have lost theirs leave the list as they are met."""
    while state.counters[CLASHES]:
        place = die % state.counters[CLASHES]
        slot = state.clashes[place]
        if state.cost[state.picks[slot]] > state.bias[state.picks[slot]]:
            return slot
        state.counters[CLASHES] -= 1
        state.listed[slot] = 0
        state.clashes[place] = state.clashes[state.counters[CLASHES]]
    return -1


@inner
def _broken(quotas: QuotaArrays, state: State, die: int) -> int:
    """A random quota that is not met, or -1."""
    while state.counters[BROKEN]:
        place = die % state.counters[BROKEN]
        quota = state.broken[place]
        if not quotas.lower[quota] <= state.counts[quota] <= quotas.upper[quota]:
            return quota
        state.counters[BROKEN] -= 1
        state.noted[quota] = 0
        state.broken[place] = state.broken[state.counters[BROKEN]]
    return -1


@inner
def _choose(quotas: QuotaArrays, state: State, window: int, die: int, other_die: int) -> int:
    """The cheapest candidate among a window of all, of a label that is owed a pick, and those lately freed."""
    count, shift = len(state.cost), other_die % DICE
    start = die % (count - window + 1)
    best = _cheapest(state.cost, state.entry, quotas.label, state.noise, start, start + window, shift)
    if window < count:
        quota = _broken(quotas, state, other_die)
        if quota >= 0 and state.counts[quota] < quotas.lower[quota]:
            first = quotas.label_starts[quota]
            label = quotas.labels[first + die % (quotas.label_starts[quota + 1] - first)]
            size = quotas.first[label + 1] - quotas.first[label]
            if size:
                start = quotas.first[label] + other_die % max(1, size - window + 1)
                end = start + min(size, window)
                best = min(best, _cheapest(state.cost, state.entry, quotas.label, state.noise, start, end, shift))
        place = _next(state.cost, state.freed, 0, _RECENT, -BARRED, CONFLICT)
        while place < _RECENT:
            start = state.freed[place]
            best = min(best, _cheapest(state.cost, state.entry, quotas.label, state.noise, start, start + 1, shift))
            place = _next(state.cost, state.freed, place + 1, _RECENT, -BARRED, CONFLICT)
    if best >> 32 > _TABU // 2:
        best = _cheapest(state.cost, state.entry, quotas.label, state.noise, 0, count, shift)
    return best & 0xFFFFFFFF


@inner
def _remember(state: State, candidate: int) -> None:
    state.freed[state.counters[FREED] % _RECENT] = candidate
    state.counters[FREED] += 1


@inner
def _place(
    starts: Array, targets: Array, levels: Array, quotas: QuotaArrays, state: State, threshold: int, slot: int
) -> None:
    pick = state.picks[slot]
    slope = (CONFLICT << 32) // threshold
    end = _load(state.cost, targets, levels, starts[pick], starts[pick + 1], threshold, slope, 1)
    _count(quotas, state, quotas.label[pick], 1)
    if state.cost[pick] > state.bias[pick]:
        _note(state, slot)
        edge = _next(state.slot, targets, starts[pick], end, 0, BARRED)
        while edge < end:
            _note(state, state.slot[targets[edge]])
            edge = _next(state.slot, targets, edge + 1, end, 0, BARRED)
    state.slot[pick] = slot
    _bias(state, pick, BARRED)


@inner
def _bias(state: State, candidate: int, amount: int) -> None:
    state.cost[candidate] += amount
    state.bias[candidate] += amount


def begin(starts: Array, targets: Array, levels: Array, quotas: QuotaArrays, state: State, threshold: int) -> None:
    """Take up `state.picks` at a threshold. `state.bias` must hold the penalty, and bar who is ruled out."""
    state.cost[:] = state.bias
    state.slot[:], state.tabu[:] = -1, -1
    state.listed[:] = 0
    state.noted[:] = 0
    state.counts[:] = 0
    state.entry[:] = 0
    state.leave[:] = 0
    state.counters[CLASHES], state.counters[BROKEN] = 0, 0
    for quota in range(len(quotas.lower)):
        start = quotas.label_starts[quota]
        end = quotas.label_starts[quota + 1]
        lower = quotas.lower[quota]
        upper = quotas.upper[quota]
        _add(state.entry, quotas.labels, start, end, _QUOTA * (int(upper == 0) - int(lower > 0)))
        _add(state.leave, quotas.labels, start, end, _QUOTA)
        if lower > 0:
            state.noted[quota], state.broken[state.counters[BROKEN]] = 1, quota
            state.counters[BROKEN] += 1
    for slot in range(len(state.picks)):
        _place(starts, targets, levels, quotas, state, threshold, slot)


def swap(
    starts: Array,
    targets: Array,
    levels: Array,
    quotas: QuotaArrays,
    state: State,
    threshold: int,
    window: int,
    until: int,
) -> bool:
    """Swap until no two picks are below the threshold and the quotas are met, or until step `until`."""
    k = len(state.picks)
    slope = (CONFLICT << 32) // threshold
    last = -1
    decay_every = max(200, len(state.cost) // 16)
    for step in range(state.counters[STEP], until + 1):
        state.counters[STEP] = step
        die = int(state.dice[step % DICE])
        other_die = int(state.dice[(step + 1 + step // DICE * 7) % DICE])
        slot = _clashing(state, die)
        quota = _broken(quotas, state, other_die)
        if (slot < 0 and quota < 0) or step == until:
            return slot < 0 and quota < 0
        if step % decay_every == 0:
            decayed = state.penalty >> 3
            state.penalty[:] -= decayed
            state.bias[:] -= decayed
            state.cost[:] -= decayed
        released = state.tabu[step % len(state.tabu)]
        if released >= 0:
            state.tabu[step % len(state.tabu)] = -1
            _bias(state, released, -_TABU)
            if state.cost[released] < CONFLICT:
                _remember(state, released)

        if slot == last:
            for attempt in range(1, 4):
                slot = _clashing(state, die + attempt)
                if slot != last:
                    break
        if slot < 0 or (quota >= 0 and other_die >> 16 & 3 == 0):
            # The pick that the quotas miss least, among a few.
            least = BARRED
            for attempt in range(min(k, 16)):
                other = (die + attempt) % k
                cost = state.leave[quotas.label[state.picks[other]]] + (BARRED // 2 if other == last else 0)
                if cost < least:
                    slot, least = other, cost

        dropped = state.picks[slot]
        state.slot[dropped] = -1
        _count(quotas, state, quotas.label[dropped], -1)
        _bias(state, dropped, _TABU - BARRED)
        release = step + 1 + (die >> 12) % _TENURE
        while state.tabu[release % len(state.tabu)] >= 0:
            release += 1
        state.tabu[release % len(state.tabu)] = dropped
        end = _load(state.cost, targets, levels, starts[dropped], starts[dropped + 1], threshold, slope, -1)
        if window < len(state.cost):
            edge = _next(state.cost, targets, starts[dropped], end, -BARRED, CONFLICT)
            for _ in range(_RECENT // 4):
                if edge < end:
                    _remember(state, targets[edge])
                    edge = _next(state.cost, targets, edge + 1, end, -BARRED, CONFLICT)

        pick = _choose(quotas, state, window, die, other_die)
        state.picks[slot], last = pick, slot
        state.penalty[pick] += _PENALTY
        _bias(state, pick, _PENALTY)
        _place(starts, targets, levels, quotas, state, threshold, slot)
    return False


def least_level(starts: Array, targets: Array, levels: Array, picks: Array, slot: Array, top: int) -> int:
    """The level of the two closest picks, or `top` if none are neighbours. `slot` is negative for all others."""
    for pick in picks:
        end = starts[pick] + np.searchsorted(levels[starts[pick] : starts[pick + 1]], top)
        edge = _next(slot, targets, starts[pick], end, 0, BARRED)
        if edge < end:
            top = int(levels[edge])
    return top


def sparsest_first(
    starts: Array, targets: Array, levels: Array, quotas: QuotaArrays, threshold: int, barred: Array, picks: Array
) -> int:
    """Fill `picks` with the candidate that has the fewest neighbours left, again and again; returns how many.

    On a line that is optimal, where swaps are not. It keeps within the upper bounds.
    """
    ends = starts[1:].copy()
    degree = np.zeros(len(ends), np.int32)
    for candidate in range(len(ends)):
        start = starts[candidate]
        ends[candidate] = start + np.searchsorted(levels[start : ends[candidate]], threshold)
        degree[candidate] = ends[candidate] - start
    lows = np.zeros((len(ends) - 1 >> _BLOCK) + 1, np.int32)
    counts = np.zeros(len(quotas.upper), np.int32)
    for out in np.flatnonzero(barred):
        degree[out] += BARRED
        _lessen(degree, lows, targets, starts[out], ends[out])
    taken = 0
    while taken < len(picks):
        # `lows` may be too low, never too high.
        block = lows.argmin()
        pick = (block << _BLOCK) + degree[block << _BLOCK : block + 1 << _BLOCK].argmin()
        if degree[pick] > lows[block]:
            lows[block] = degree[pick]
            continue
        if degree[pick] > BARRED // 2:
            break
        pick_quotas = quotas.of_label[
            quotas.quota_starts[quotas.label[pick]] : quotas.quota_starts[quotas.label[pick] + 1]
        ]
        degree[pick] += BARRED
        _lessen(degree, lows, targets, starts[pick], ends[pick])
        if np.any(counts[pick_quotas] >= quotas.upper[pick_quotas]):
            continue
        counts[pick_quotas] += 1
        picks[taken] = pick
        taken += 1
        for other in targets[starts[pick] : ends[pick]]:
            if degree[other] < BARRED // 2:
                degree[other] += BARRED
                _lessen(degree, lows, targets, starts[other], ends[other])
    return taken
