"""Lowering the total cost of covering the rows, within the quotas: by swaps, and by a Lagrangian relaxation.

A swap is priced as in FasterPAM (Schubert and Rousseeuw, 2021), from each row's two cheapest picks. But only the links
between a candidate and the rows near it are known, so a sweep costs the links, not all pairs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fmmd_spark.core.arrays import Array, firsts, places, ranks
from fmmd_spark.problem import Limits
from fmmd_spark.solver.search.integer import best_exchange

_ROUNDING = 1e-9  # of a pick's share of the total cost: a smaller gain may be none
_EXCHANGED = 5_000  # swaps that one integer program chooses among
_TRIED_LABELS = 100  # where quotas overlap: of the picks that would be missed least, for a candidate far away

_STEPS, _WORK = 300, 2e7  # the most, and the most links that all of them look at
_PATIENCE = 20  # steps without a higher bound, after which they are halved
_MEMORY = 0.97  # of the choices so far, at each step. Near the best prices many tie, so the last choice alone is poor


@dataclass(frozen=True)
class Links:
    costs: sparse.csr_matrix  # (candidates, rows) what a row costs if that candidate covers it; an explicit 0 counts
    alone: Array  # (rows,) what it costs if no linked candidate is picked, which is more
    labels: Array  # (candidates,)
    regions: Array  # (candidates,) a sweep tries one swap in each region, as a second would mostly undo it


class Medoids:
    """k picks among the candidates. A pick's *slot* is its position in `picks`; slot k stands for no pick."""

    def __init__(self, links: Links, limits: Limits, picks: Array) -> None:
        self._links = links
        self._by_row = links.costs.tocsc()
        self._limits = limits
        self._k = len(picks)
        self._owners = np.repeat(np.arange(len(links.labels), dtype=np.int32), np.diff(links.costs.indptr))
        self._quotas = _pad(limits.members)[links.labels]
        self._lower = np.append(limits.lower, -np.inf)
        self._upper = np.append(limits.upper, np.inf)
        self._slots = np.empty((2, len(links.alone)), np.intp)
        self._costs = np.empty((2, len(links.alone)))
        self._start_from(picks)

    def _start_from(self, picks: Array) -> None:
        self.picks = picks.copy()
        self._slot_of = np.full(len(self._links.labels), self._k)
        self._slot_of[picks] = np.arange(self._k)
        self._counts = np.bincount(self._quotas[picks].ravel(), minlength=len(self._lower))
        self._find_cheapest(np.arange(len(self._links.alone)))
        self._loss = self._loss_of(slice(None))

    @property
    def cost(self) -> float:
        return float(self._costs[0].sum())

    def descend(self, sweeps: int) -> None:
        """Swap while that helps.

        Each sweep prices all swaps at once, and then tries the best of each region in turn.
        """
        for _ in range(sweeps):
            least = _ROUNDING * self.cost / self._k
            (candidate, slot, change) = self._offers()
            good = np.flatnonzero(change < -least)
            good = good[self._allowed(candidate[good], self.picks[slot[good]])]
            best = candidate[good[np.argsort(change[good], kind="stable")]]
            if not sum(
                self._try(best_of_region, least) for best_of_region in best[firsts(self._links.regions[best])].tolist()
            ):
                break

    def exchange(self) -> bool:
        """Make swaps that the quotas allow only together, as when two picks trade labels; if there are any."""
        labels = self._links.labels
        (candidate, slot, change) = self._offers()
        best = np.argsort(change, kind="stable")
        best = best[firsts(candidate[best])]
        best = best[firsts(slot[best] * len(labels) + labels[candidate[best]])][:_EXCHANGED]
        candidate = candidate[best]
        slot = slot[best]
        change = change[best]
        if self._allowed(candidate, self.picks[slot])[change < 0].all():
            return False
        made = best_exchange(self._limits, labels[self.picks], slot, labels[candidate], change)
        picks = self.picks.copy()
        picks[slot[made]] = candidate[made]
        self._start_from(picks)
        return bool(len(made))

    def _offers(self) -> tuple[Array, Array, Array]:
        """Candidates, the slots that they could take, and how each such swap alone would change the cost."""
        costs = self._links.costs
        labels = self._links.labels
        count = len(self._links.labels)
        useful = np.flatnonzero(costs.data < self._costs[1][costs.indices])
        owners = self._owners[useful]
        rows = costs.indices[useful]
        gains, rescues = self._savings(rows, costs.data[useful])
        near = sparse.csr_matrix((rescues, (owners, self._slots[0][rows])), (count, self._k + 1)).tocoo()
        # A pick far away loses all its rows. The least missed is tried: of the same label, and of those that may go.
        order = np.argsort(self._loss[: self._k], kind="stable")
        of_label = np.full(self._limits.members.shape[0], self._k)
        of_label[labels[self.picks[order[::-1]]]] = order[::-1]
        candidate = np.concatenate([near.row, np.arange(count), np.arange(count)])
        slot = np.concatenate([near.col, of_label[labels], self._spare_slots(order)])
        change = self._loss[slot] - np.bincount(owners, gains, count)[candidate] - np.pad(near.data, (0, 2 * count))
        real = (slot < self._k) & (self._slot_of[candidate] == self._k)
        return candidate[real], slot[real], change[real]

    def _spare_slots(self, order: Array) -> Array:
        """For each candidate, the first of these slots that the quotas let it take, if any."""
        labels = self._links.labels
        held = self.picks[order]
        if self._limits.plain:
            return np.full(len(labels), order[(self._counts > self._lower)[self._quotas[held, 0]].argmax()])
        tried = firsts(labels[held])[:_TRIED_LABELS]
        _, one_of_each, which = np.unique(labels, return_index=True, return_inverse=True)
        allowed = self._allowed(np.repeat(one_of_each, len(tried)), np.tile(held[tried], len(one_of_each)))
        return order[tried[allowed.reshape(-1, len(tried)).argmax(axis=1)]][which]

    def _try(self, candidate: int, least: float) -> bool:
        """Put it in the slot where that gains most as the picks are now, if that is more than `least`."""
        rows, costs = self._linked(candidate)
        gains, rescues = self._savings(rows, costs)
        change = (self._loss - np.bincount(self._slots[0][rows], rescues, self._k + 1))[: self._k] - gains.sum()
        slots = np.flatnonzero(change < -least)
        if not len(slots := slots[self._allowed(np.full(len(slots), candidate), self.picks[slots])]):
            return False
        slot = slots[change[slots].argmin()]
        old = self.picks[slot]
        others = self._linked(self.picks[slot])[0]
        self.picks[slot] = candidate
        self._slot_of[candidate] = slot
        self._slot_of[old] = self._k
        self._counts[self._quotas[candidate]] += 1
        self._counts[self._quotas[old]] -= 1
        rows = np.union1d(rows[costs < self._costs[1][rows]], others[(self._slots[:, others] == slot).any(axis=0)])
        self._loss -= self._loss_of(rows)
        self._find_cheapest(rows)
        self._loss += self._loss_of(rows)
        return True

    def _linked(self, candidate: int) -> tuple[Array, Array]:
        costs = self._links.costs
        span = slice(costs.indptr[candidate], costs.indptr[candidate + 1])
        return costs.indices[span], costs.data[span]

    def _savings(self, rows: Array, costs: Array) -> tuple[Array, Array]:
        """What these links would save now, and what more if each row lost its cheapest pick."""
        first = self._costs[0][rows]
        second = self._costs[1][rows]
        return np.maximum(first - costs, 0), np.maximum(second - np.maximum(costs, first), 0)

    def _loss_of(self, rows: Array | slice) -> Array:
        """For each slot, what its pick saves these rows."""
        return np.bincount(self._slots[0][rows], self._costs[1][rows] - self._costs[0][rows], self._k + 1)

    def _allowed(self, coming: Array, going: Array) -> Array:
        """Whether each swap of two candidates keeps the quotas."""
        more = self._quotas[coming]
        fewer = self._quotas[going]
        same = more[:, :, None] == fewer[:, None]
        fit = (self._counts[more] < self._upper[more]) | same.any(axis=2)
        spared = (self._counts[fewer] > self._lower[fewer]) | same.any(axis=1)
        return (fit & spared).all(axis=1)

    def _find_cheapest(self, rows: Array) -> None:
        """The slots and the costs of these rows' two cheapest picks."""
        starts = self._by_row.indptr[rows]
        by_row = self._by_row
        ends = np.cumsum(lengths := by_row.indptr[rows + 1] - starts)
        links = np.repeat(starts + lengths - ends, lengths) + np.arange(lengths.sum())
        picked = np.flatnonzero(self._slot_of[by_row.indices[links]] < self._k)
        links = links[picked]
        owners = rows[np.searchsorted(ends, picked, "right")]
        order = np.lexsort((by_row.data[links], owners))
        two = order[(place := ranks(owners)) < 2]
        self._slots[:, rows] = self._k
        self._costs[:, rows] = self._links.alone[rows]
        self._slots[place[place < 2], owners[two]] = self._slot_of[by_row.indices[links[two]]]
        self._costs[place[place < 2], owners[two]] = by_row.data[links[two]]


def _pad(members: sparse.csr_matrix) -> Array:
    """Give each label's quotas as a row. It is filled up with one more quota, which has no bounds."""
    entries = members.tocoo()
    table = np.full((members.shape[0], members.getnnz(axis=1).max(initial=1)), members.shape[1])
    table[entries.row, ranks(entries.row)] = entries.col
    return table


# For coverage: other picks to descend from, by a Lagrangian relaxation (Beasley, 1993).
# Each row offers a price for being covered. A candidate earns what the prices exceed its costs by, and those that
# earn most are chosen. A row that none of them covers then raises its price, and one that several cover lowers it.
# The candidates that end up chosen most often differ from a local optimum in many places at once.


def by_prices(links: Links, picks: Array, least: Array, most: Array, rng: np.random.Generator) -> Array:
    """Choose as many candidates of each label as `picks` has, by prices for the rows.

    least: what each row costs with those. most: its highest price, below which all its links are known.
    """
    matrix, labels = links.costs, links.labels
    owners = np.repeat(np.arange(len(labels)), np.diff(matrix.indptr))
    counts = np.bincount(labels[picks], minlength=labels.max() + 1)
    prices = rng.uniform(least, most)
    cost = least.sum()
    often = np.zeros(len(labels))
    best_bound, stride, waited = -np.inf, 1.0, 0
    for _ in range(min(_STEPS, 1 + int(_WORK / (matrix.nnz + 1)))):
        paying = np.flatnonzero(matrix.data < prices[matrix.indices])
        rows = matrix.indices[paying]
        paid = owners[paying]
        earnings = np.bincount(paid, prices[rows] - matrix.data[paying], len(labels))
        is_chosen = highest(earnings, labels, counts)
        often = _MEMORY * often + is_chosen

        bound = prices.sum() - earnings[is_chosen].sum()
        waited += 1
        if bound > best_bound:
            best_bound, waited = bound, 0
        elif waited == _PATIENCE:
            stride, waited = stride / 2, 0

        unmet = 1.0 - np.bincount(rows[is_chosen[paid]], minlength=len(prices))
        unmet[(prices >= most) & (unmet > 0)] = 0
        if bound >= cost or not unmet.any():
            break
        prices = np.clip(prices + stride * (cost - bound) / np.square(unmet).sum() * unmet, 0, most)
    return np.flatnonzero(highest(often, labels, counts))


def highest(values: Array, labels: Array, counts: Array) -> Array:
    """A mask of so many of each label."""
    order = np.argsort(-values, kind="stable")
    is_among = np.zeros(len(values), bool)
    is_among[order] = places(labels[order]) < counts[labels[order]]
    return is_among
