"""Filling one stripe with the blocks that are wanted, around whatever is lost."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.inventory import Effort
from rfc_cli.code.planner import Plan, make_plan
from rfc_cli.engine.pipeline import Stage, run_stripes
from rfc_cli.engine.stripe import Stripe

Shards = frozenset[int]
Replan = Callable[[Shards], Plan]
"""The plan for the stripe in hand that also does without these shards."""
_MOST_TRIES = 400
_NOTHING: Shards = frozenset()


class StripeReader:
    def __init__(self, archive: Archive, *, race: bool = False) -> None:
        """With `race`, a slow place is read around as well as waited for."""
        self.archive = archive
        self.plan = lru_cache(maxsize=256 if archive.graph.k <= 256 else 4)(
            partial(make_plan, archive.graph)
        )
        self._gather = self._gather_nearby
        if archive.remote:
            from rfc_cli.reading.racing import Racer

            self._gather = Racer(archive, self.load, race=race).gather

    def load(self, stripe: Stripe, shard: int, search: bool) -> bool:
        frame = stripe.frame(shard)
        for copy in self.archive.readable.get(shard, ()):
            if checksum := copy.read(frame, stripe.number, stripe.filled, search):
                stripe.have[shard] = checksum
                return True
        stripe.bad.add(shard)
        return False

    def produce(self, stripe: Stripe, want: Shards) -> Plan:
        """Put the wanted frames in their slots, checked, but for the plan's `unsolved`."""
        archive = self.archive
        if archive.sources.late:
            archive.look_again(Effort.NAMES)

        def replan(without: Shards) -> Plan:
            lost = archive.absent
            return self.plan(lost | stripe.bad | without if stripe.bad or without else lost, want)

        plan = self._gather(stripe, replan, search=False)
        if not plan.unsolved and not stripe.combine(plan):
            return plan
        archive.look_again(Effort.WHOLE_FILES)
        for copy in archive.all_copies():
            copy.file.give_last_chance()
        stripe.bad.clear()
        return self._without_wrong_parities(stripe, want, replan)

    def _without_wrong_parities(self, stripe: Stripe, want: Shards, replan: Replan) -> Plan:
        """If rebuilt data fails its checksum, a parity was wrong before it was checksummed.
        Do without one suspect after another until the data comes out right."""
        queue, seen = deque([_NOTHING]), {_NOTHING}
        first = None
        for _ in range(_MOST_TRIES):
            if not queue:
                break
            suspects = queue.popleft()
            plan = self._gather(stripe, lambda more: replan(suspects | more), search=True)  # noqa: B023
            first = first or plan
            if suspects and plan.unsolved - replan(_NOTHING).unsolved:
                continue
            if not (wrong := stripe.combine(plan)):
                return plan
            used = min((plan.helpers(shard) - self.archive.data_shards for shard in wrong), key=len)
            for more in (used, *({parity} for parity in sorted(used))):
                if (tried := suspects | more) not in seen:
                    seen.add(tried)
                    queue.append(tried)
        assert first
        return replace(first, unsolved=want.difference(stripe.have))

    def _gather_nearby(self, stripe: Stripe, replan: Replan, search: bool) -> Plan:
        """A plan whose reads are all in their slots."""
        while True:
            plan = replan(_NOTHING)
            needed = [shard for shard in plan.reads if shard not in stripe.have]
            if len(plan.steps) == 1:
                # One bad helper makes the rest of its group useless, so try the doubtful first.
                needed.sort(key=lambda shard: not self._doubtful(shard))
                if all(self.load(stripe, shard, search) for shard in needed):
                    return plan
            elif all([self.load(stripe, shard, search) for shard in needed]):  # noqa: C419
                return plan

    def _doubtful(self, shard: int) -> bool:
        return all(copy.faulty for copy in self.archive.readable.get(shard, ()))


def each_stripe(archive: Archive, numbers: range, stages: Sequence[Stage[Stripe]]) -> None:
    archive.inventory.read_ahead(len(numbers))
    stages = [*stages, lambda stripe: archive.observer.advance(stripe.filled)]
    run_stripes(archive.work, archive, numbers, stages)
