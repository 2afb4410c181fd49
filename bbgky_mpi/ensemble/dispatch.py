"""Handing out trajectories as ranks come free.

Rank 0 works like the others, and answers them between the stages of its own trajectories. The
others listen in the same way, so a checkpoint or a stop waits for no trajectory to end.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto

from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.parallel import Team, nap
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.results.ledger import Spans, unite
from bbgky_mpi.stopping import StopRequest


class _Say(Enum):
    READY = auto()  # to rank 0, with the number of trajectories just finished
    STOP = auto()  # to rank 0, with the reason
    GONE = auto()  # to rank 0: the answer to END, and a rank's last message
    WORK = auto()  # from rank 0, with a batch
    POOL = auto()
    END = auto()


class _Abandon(Exception):
    """Unwinds a batch that is under way."""


def _pool(team: Team, accumulator: Accumulator) -> tuple[Sums, Spans]:
    done = unite(span for spans in team.gather(accumulator.done) for span in spans)
    return {name: team.reduce(array) for name, array in accumulator.sums.items()}, done


class Dispatcher:
    """Rank 0's side. The other ranks are in `serve` until `end` is called."""

    def __init__(self, team: Team, accumulator: Accumulator, stop: StopRequest) -> None:
        self._team, self._accumulator, self._stop = team, accumulator, stop
        self._waiting: deque[range] = deque()
        self._idle: list[int] = []
        self._left = self._gone = 0
        #: Trajectories finished by all ranks.
        self.finished = 0

    def run(self, spans: Spans, watch: Callable[[], None]) -> bool:
        """Run the spans, and call `watch` often. False if a stop request came first."""
        self._waiting = deque(self._accumulator.split_by_realisation(spans))
        self._left = sum(map(len, self._waiting))
        goal = self.finished + self._left

        def poll() -> None:
            self._listen()
            if self.finished < goal and self._stop.reason():
                raise _Abandon
            while self._idle and self._waiting:
                self._team.send(self._idle.pop(), (_Say.WORK, self._next_batch()))
            watch()

        with suppress(_Abandon):
            while self.finished < goal:
                poll()
                if self._waiting:
                    batch = self._next_batch()
                    self._accumulator.add(batch, poll)
                    self.finished += len(batch)
                else:
                    nap()
        return self.finished == goal

    def pool(self) -> tuple[Sums, Spans]:
        """The sums of all ranks so far, and the trajectories in them."""
        self._tell_all(_Say.POOL)
        return _pool(self._team, self._accumulator)

    def end(self) -> None:
        self._tell_all(_Say.END)
        while self._gone < self._team.size - 1:
            self._listen()
            nap()

    def _tell_all(self, word: _Say) -> None:
        for rank in range(1, self._team.size):
            self._team.send(rank, (word, None))

    def _listen(self) -> None:
        while message := self._team.receive():
            rank, (word, value) = message
            if word is _Say.READY:
                self.finished += value
                self._idle.append(rank)
            elif word is _Say.STOP:
                self._stop.request(value)
            else:
                self._gone += 1

    def _next_batch(self) -> range:
        """The realisations take turns. Late batches are smaller, so the ranks end together."""
        size, lanes = self._accumulator.batch, self._accumulator.lanes
        if self._team.size > 1:
            size = min(size, max(1, self._left // (2 * self._team.size * lanes)) * lanes)
        waiting = self._waiting.popleft()
        size = len(self._accumulator.fitting(waiting, size))
        if waiting[size:]:
            self._waiting.append(waiting[size:])
        self._left -= size
        return waiting[:size]


def serve(team: Team, accumulator: Accumulator, stop: StopRequest) -> None:
    """The side of every rank but 0."""
    work: list[range] = []
    reported = False

    def poll() -> None:
        nonlocal reported
        if not reported and (reason := stop.reason()):
            team.send(0, (_Say.STOP, reason))
            reported = True
        while message := team.receive():
            _, (word, value) = message
            if word is _Say.WORK:
                work.append(value)
            elif word is _Say.POOL:
                _pool(team, accumulator)
            else:
                raise _Abandon

    team.send(0, (_Say.READY, 0))
    with suppress(_Abandon):
        while True:
            poll()
            if work:
                batch = work.pop()
                accumulator.add(batch, poll)
                team.send(0, (_Say.READY, len(batch)))
            else:
                nap()
    team.send(0, (_Say.GONE, None))
