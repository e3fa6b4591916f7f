"""The search for a higher total score: annealing among selections that are always valid.

A move forces a candidate in and drops the picks that it conflicts with. It then drops the worst picks and takes the
best free candidates until there are k within the quotas again. A move that loses too much is undone.
As in `swaps.py`, Numba changes the speed and never the picks.
"""

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance import Graph
from fmmd_spark.problem import Limits
from fmmd_spark.solver.search import swaps
from fmmd_spark.solver.search.compiler import compiled_as, fastest, inner
from fmmd_spark.solver.search.swaps import BARRED, QuotaArrays, State, _add, _broken, _count, _next

_MOST_CONFLICTS = 2  # a candidate with more is not tried, as it would leave too many places to fill
_MOST_CHANGES = 8  # picks that one move takes or drops
_STAGES = 20
_HEAT, _COOLING = 2.0, 0.88  # the first stage's largest loss, in mean deviations of the picks' scores; and the next's


def by_annealing(
    graph: Graph, labels: Array, limits: Limits, scores: Array, start: Array, steps: int, seed: int
) -> Array:
    """Valid picks with at least the total of `start`. Candidates are sorted by label, and then by falling score."""
    rng = np.random.default_rng(seed)
    best = start.astype(np.int32)
    quotas = swaps.quota_arrays(labels, limits)
    state = swaps.new_state(len(graph), len(best) + 1, quotas, rng)
    edges = (graph.starts, graph.targets)
    fastest(swaps.begin)(*edges, graph.levels, quotas, state._replace(picks=state.picks[:0]), 1)
    fastest(_begin)(*edges, quotas, state, best)
    heat, behind = _HEAT, 0.0
    for _ in range(_STAGES):
        pick_scores = scores[state.picks[:-1]]
        tried = rng.integers(len(graph), size=steps // _STAGES)
        losses = heat * np.abs(pick_scores - pick_scores.mean()).mean() * np.square(rng.random(len(tried)))
        behind = fastest(_moves)(*edges, quotas, state, scores, tried, losses, best, behind)
        heat *= _COOLING
    return best


def _best_free_loop(conflicts: Array, scores: Array, quotas: QuotaArrays, price: Array) -> int:
    best, least = -1, 0
    for label in range(len(price)):
        if price[label] <= least:
            for candidate in range(np.uint64(quotas.first[label]), np.uint64(quotas.first[label + 1])):
                if conflicts[candidate] == 0:
                    if best < 0 or price[label] < least or scores[candidate] > scores[best]:
                        best = int(np.int64(candidate))
                        least = int(price[label])
                    break
    return best


@compiled_as(_best_free_loop)
def _best_free(conflicts: Array, scores: Array, quotas: QuotaArrays, price: Array) -> int:
    """The best candidate without a conflict among those that the quotas want most; or -1 if they take none."""
    free = np.flatnonzero(conflicts == 0)
    prices = price[quotas.label[free]]
    free = free[prices == prices.min(initial=0)]
    return int(free[scores[free].argmax()]) if len(free) else -1


def _worst_loop(picks: Array, scores: Array, label: Array, price: Array, spared: int) -> int:
    worst, least, lowest = -1, BARRED, np.inf
    for pick in picks:
        pick_price = price[np.uint32(label[np.uint32(pick)])]
        if pick_price <= least and (pick_price < least or scores[np.uint32(pick)] < lowest) and pick != spared:
            worst = pick
            least = pick_price
            lowest = scores[pick]
    return worst


@compiled_as(_worst_loop)
def _worst(picks: Array, scores: Array, label: Array, price: Array, spared: int) -> int:
    """The worst pick among those that the quotas miss least; or -1 if there is only the one to spare."""
    picks = picks[picks != spared]
    prices = price[label[picks]]
    picks = picks[prices == prices.min(initial=BARRED)]
    return int(picks[scores[picks].argmin()]) if len(picks) else -1


@inner
def _flip(starts: Array, targets: Array, quotas: QuotaArrays, state: State, size: int, candidate: int) -> int:
    """Take a candidate, or drop it if it is picked. Returns the change in the number of picks."""
    change = 1 if state.slot[candidate] < 0 else -1
    if change > 0:
        state.picks[size], state.slot[candidate] = candidate, size
    else:
        last = state.picks[size - 1]
        state.picks[state.slot[candidate]] = last
        state.slot[last] = state.slot[candidate]
        state.slot[candidate] = -1
    state.cost[candidate] += change * BARRED
    _add(state.cost, targets, starts[candidate], starts[candidate + 1], change)
    _count(quotas, state, quotas.label[candidate], change)
    return change


def _begin(starts: Array, targets: Array, quotas: QuotaArrays, state: State, picks: Array) -> None:
    for size in range(len(picks)):
        _flip(starts, targets, quotas, state, size, picks[size])


def _moves(
    starts: Array,
    targets: Array,
    quotas: QuotaArrays,
    state: State,
    scores: Array,
    tried: Array,
    losses: Array,
    best: Array,
    behind: float,
) -> float:
    """Try each candidate, for at most its loss. Keeps the `best` picks, and returns how far the state is `behind`."""
    k = size = len(best)
    changed = np.empty(_MOST_CHANGES, np.int64)
    for step in range(len(tried)):
        forced = tried[step]
        if state.cost[forced] > _MOST_CONFLICTS:
            continue
        candidate = forced
        changes = 0
        loss = 0.0
        valid = False
        edge = starts[forced]
        while candidate >= 0 and changes < _MOST_CHANGES:
            change = _flip(starts, targets, quotas, state, size, candidate)
            changed[changes] = candidate
            size = size + change
            changes = changes + 1
            loss = loss - change * scores[candidate]
            if state.cost[forced] > BARRED:
                edge = _next(state.slot, targets, edge, starts[forced + 1], 0, BARRED)
                candidate = targets[edge]
            elif size < k:
                candidate = _best_free(state.cost, scores, quotas, state.entry)
            elif size > k or _broken(quotas, state, 0) >= 0:
                candidate = _worst(state.picks[:size], scores, quotas.label, state.leave, forced)
            else:
                candidate, valid = -1, True
        if valid and loss <= losses[step]:
            behind += loss
            if behind < 0:
                best[:], behind = state.picks[:k], 0.0
        else:
            for place in range(changes - 1, -1, -1):
                size += _flip(starts, targets, quotas, state, size, changed[place])
    return behind
