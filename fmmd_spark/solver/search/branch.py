"""Whether k conflict-free picks can meet the quotas, decided by branch and bound on sets of bits.

As in `swaps.py`, Numba compiles the loop where it is installed, and the answers are the same without it.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.problem import Limits
from fmmd_spark.solver.search.climb import IMPOSSIBLE, UNKNOWN, Budget, Verdict
from fmmd_spark.solver.search.compiler import compiled_as, fastest, inner

_NONE, _FOUND, _PAUSED = range(3)
_DEPTH, _FRESH, _STEPS = range(3)  # the counters in _Tree.counters
_TURN = 10_000_000  # steps between looks at the clock
# Picks still needed, from which it looks for dominated candidates. That makes the hardest proofs several times quicker.
_PRUNED_FROM = 6


class _Tree(NamedTuple):
    """A set of candidates is a row of 64-bit words."""

    conflicts: Array  # (n, words) each candidate's, and itself
    alike: Array  # (n, words) the others that count towards the same quotas
    members: Array  # (q, words) of each quota
    counted: Array  # (n, q) whether a candidate counts towards a quota
    owed: Array  # (q,) picks that a quota still needs
    free: Array  # (q,) and still allows
    left: Array  # (k + 1, words) at each depth, the candidates that fit the picks above
    branch: Array  # (k + 1, words) and those still to try
    spare: Array  # (2, words)
    picks: Array  # (k,)
    counters: Array
    disjoint: bool  # whether no candidate counts towards two quotas


def by_branching(
    limits: Limits, k: int, conflicts: Array, labels: Array, budget: Budget, deadline: float = math.inf
) -> Array | Verdict:
    """`conflicts` is a symmetric (n, n) mask. It takes a step from the budget for each candidate that it looks at."""
    if budget.branches <= 0:
        return UNKNOWN
    conflicts = conflicts | np.eye(len(labels), dtype=bool)
    order = _sparsest_core_first(conflicts)
    tree = _tree(limits, k, conflicts[order][:, order], labels[order])
    outcome = _PAUSED
    while outcome == _PAUSED and budget.branches > 0 and time.monotonic() < deadline:
        before = int(tree.counters[_STEPS])
        outcome = fastest(_descend)(tree, before + int(min(budget.branches, _TURN)))
        budget.branches -= int(tree.counters[_STEPS]) - before
    return order[tree.picks] if outcome == _FOUND else IMPOSSIBLE if outcome == _NONE else UNKNOWN


def _sparsest_core_first(conflicts: Array) -> Array:
    degree, order = conflicts.sum(axis=1), []
    for _ in range(len(degree)):
        order.append(int(degree.argmax()))
        degree -= conflicts[order[-1]]
        degree[order[-1]] = -1
    return np.array(order[::-1])


def _tree(limits: Limits, k: int, conflicts: Array, labels: Array) -> _Tree:
    counted = limits.counted(labels)
    binding = (limits.lower > 0) | (limits.upper < np.minimum(k, counted.sum(axis=0)))
    binding &= ~(counted.all(axis=0) & (limits.lower <= k) & (k <= limits.upper))
    usable = _bits(counted[None, :, limits.upper <= 0].sum(axis=2) == 0)
    counted = np.ascontiguousarray(counted[:, binding])
    left, branch, spare = (np.zeros((rows, usable.shape[1]), np.uint64) for rows in (k + 1, k + 1, 2))
    left[0] = usable[0]
    owed, free = (bound[binding].astype(np.int64) for bound in (limits.lower, limits.upper))
    picks = np.zeros(k, np.int64)
    counters = np.array([0, 1, 0], np.int64)
    disjoint = bool(counted.sum(axis=1).max() < 2)
    kinds = np.unique(counted, axis=0, return_inverse=True)[1].ravel() if counted.shape[1] else 0 * labels
    alike = _bits((kinds[:, None] == kinds) & conflicts & ~np.eye(len(labels), dtype=bool))
    return _Tree(
        _bits(conflicts), alike, _bits(counted.T), counted, owed, free, left, branch, spare, picks, counters, disjoint
    )


def _bits(masks: Array) -> Array:
    padded = np.zeros((len(masks), masks.shape[1] + -masks.shape[1] % 64), bool)
    padded[:, : masks.shape[1]] = masks
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint64)


@inner
def _ones(word: np.uint64) -> int:
    # The compiler knows this for a count of bits, which is one instruction.
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


def _beyond_loop(conflicts: Array, left: Array, joining: Array, cliques: int) -> tuple[int, int]:
    one, looked, beyond = np.uint64(1), 0, 0
    for _ in range(cliques):
        for word in range(len(left)):
            joining[word] = left[word]
        for word in range(len(left)):
            while joining[word]:
                below = ~joining[word] & (joining[word] - one)
                member = np.uint64(64 * word + _ones(below))
                left[word] ^= below + one
                joining[word] ^= below + one
                looked += 1
                for later in range(np.uint64(word), np.uint64(len(left))):
                    joining[later] &= conflicts[member, later]
    for word in range(len(left)):
        beyond += _ones(left[word])
    return beyond, looked


@compiled_as(_beyond_loop)
def _beyond(conflicts: Array, left: Array, joining: Array, cliques: int) -> tuple[int, int]:
    """Take so many cliques, which hold a pick each at most, out of `left`. Returns how many stay and how many go."""
    rest = start = int.from_bytes(left.tobytes(), "little")
    rows = conflicts.data.cast("B")
    size = left.nbytes
    for _ in range(cliques):
        members = rest
        while members:
            bit = members & -members
            rest ^= bit
            place = (bit.bit_length() - 1) * size
            members = (members ^ bit) & int.from_bytes(rows[place : place + size], "little")
    left[:] = np.frombuffer(rest.to_bytes(size, "little"), np.uint64)
    return rest.bit_count(), (start ^ rest).bit_count()


def _prune_loop(conflicts: Array, alike: Array, left: Array, worse: Array) -> int:
    one, looked, words = np.uint64(1), 0, len(left)
    for word in range(words):
        todo = left[word]
        while todo:
            below = ~todo & (todo - one)
            candidate = 64 * word + _ones(below)
            rest = np.uint64(0)
            for other in range(words):
                worse[other] = alike[candidate, other] & left[other]
                rest |= worse[other]
            # From both ends, as rivals that are far apart in the order have the least in common.
            for turn in range(words):
                place = turn >> 1 if turn & 1 else words - 1 - (turn >> 1)
                rivals = conflicts[candidate, place] & left[place]
                while rivals and rest:
                    rival = np.uint64(64 * place + _ones(~rivals & (rivals - one)))
                    rest = np.uint64(0)
                    rivals &= rivals - one
                    for other in range(np.uint64(words)):
                        worse[other] &= conflicts[rival, other]
                        rest |= worse[other]
            for other in range(words):
                left[other] &= ~worse[other]
            todo &= left[word] & ~(below + one)
            looked += 1
    return looked


@compiled_as(_prune_loop)
def _prune(conflicts: Array, alike: Array, left: Array, worse: Array) -> int:
    """Take out of `left` each one that has all the conflicts of another like it. Returns how many it looked at."""
    rest = todo = int.from_bytes(left.tobytes(), "little")
    rows = conflicts.data.cast("B")
    size = left.nbytes
    looked = 0
    while todo:
        bit = todo & -todo
        candidate = bit.bit_length() - 1
        dominated = int.from_bytes(alike[candidate].tobytes(), "little") & rest
        rivals = int.from_bytes(rows[candidate * size : (candidate + 1) * size], "little") & rest
        while rivals and dominated:
            rival = (rivals if rivals.bit_count() & 1 else rivals & -rivals).bit_length() - 1
            rivals ^= 1 << rival
            dominated &= int.from_bytes(rows[rival * size : (rival + 1) * size], "little")
        rest &= ~dominated
        todo, looked = (todo ^ bit) & rest, looked + 1
    left[:] = np.frombuffer(rest.to_bytes(size, "little"), np.uint64)
    return looked


def _mask_loop(out: Array, a: Array, b: Array, negate: bool) -> None:
    for word in range(len(out)):
        out[word] = a[word] & (~b[word] if negate else b[word])


@compiled_as(_mask_loop)
def _mask(out: Array, a: Array, b: Array, negate: bool) -> None:
    np.bitwise_and(a, ~b if negate else b, out)


@inner
def _plan(tree: _Tree, depth: int, need: int) -> bool:
    """Choose whom to try at this depth. Returns whether the picks above are a selection already."""
    left = tree.left[depth]
    branch = tree.branch[depth]
    spare = tree.spare[0]
    debt = 0
    for owed in tree.owed:
        debt = debt + max(owed, 0) if tree.disjoint else max(debt, owed)
    tree.counters[_STEPS] += 20 + len(tree.owed)
    _mask(branch, left, left, True)
    if debt > need or not need:
        return debt == 0
    if debt == need and tree.disjoint:
        _mask(spare, left, left, False)
        for quota in range(len(tree.owed)):
            if tree.owed[quota] > 0:
                _mask(spare, spare, tree.members[quota], True)
        _mask(left, left, spare, True)
    if need >= _PRUNED_FROM:
        _mask(spare, left, left, False)
        count, looked = _beyond(tree.conflicts, spare, tree.spare[1], need - 1)
        tree.counters[_STEPS] += looked
        if not count:
            return False
        tree.counters[_STEPS] += 5 * _prune(tree.conflicts, tree.alike, left, spare)
    # A selection has one of those beyond need - 1 cliques, and likewise for each quota. The fewest are tried.
    fewest = len(tree.conflicts) + 1
    for quota in range(-1, len(tree.owed)):
        wanted = need if quota < 0 else tree.owed[quota]
        if wanted > 0 and fewest:
            _mask(spare, left, left if quota < 0 else tree.members[quota], False)
            count, looked = _beyond(tree.conflicts, spare, tree.spare[1], wanted - 1)
            tree.counters[_STEPS] += 5 + looked
            if count < fewest:
                fewest = count
                _mask(branch, spare, spare, False)
    return False


def _last_loop(words: Array) -> int:
    for word in range(len(words) - 1, -1, -1):
        bits = words[word]
        if bits:
            for shift in (1, 2, 4, 8, 16, 32):
                bits |= bits >> np.uint64(shift)
            return 64 * word + _ones(bits) - 1
    return -1


@compiled_as(_last_loop)
def _last(words: Array) -> int:
    return int.from_bytes(words.tobytes(), "little").bit_length() - 1


def _descend(tree: _Tree, until: int) -> int:
    """Depth first, from where it last paused."""
    depth = tree.counters[_DEPTH]
    k = len(tree.picks)
    while depth >= 0:
        if tree.counters[_FRESH]:
            if tree.counters[_STEPS] >= until:
                tree.counters[_DEPTH] = depth
                return _PAUSED
            if _plan(tree, depth, k - depth):
                return _FOUND
        pick = _last(tree.branch[depth])
        tree.counters[_FRESH] = pick >= 0
        if pick >= 0:
            bit = np.uint64(1) << np.uint64(pick & 63)
            tree.branch[depth, pick >> 6] ^= bit
            tree.left[depth, pick >> 6] ^= bit
            tree.picks[depth] = pick
            _mask(tree.left[depth + 1], tree.left[depth], tree.conflicts[pick], True)
        change = 1 if pick >= 0 else -1
        depth += change
        for quota in range(len(tree.owed) if depth >= 0 else 0):
            if tree.counted[pick if pick >= 0 else tree.picks[depth], quota]:
                tree.owed[quota] -= change
                tree.free[quota] -= change
                if not tree.free[quota]:
                    _mask(tree.left[depth], tree.left[depth], tree.members[quota], True)
    return _NONE
