"""One round of kills among the writers and readers of a Pipe, who take turns under two locks.

The locks put all the messages of a direction in one order, so each loss is judged as it shows.
"""

import collections
from random import Random

import lwshm
from lwshm import sync

from .crowd import Crowd, deaths_expected
from .ledger import check, counters

LIVES = 40  # in a round
EDGES = [2000, 4096, 16384, 65536]  # at which a message is written or buffered in another way
SIZES = [[0, 8, 300], *([edge] for edge in EDGES), [0, 8, *EDGES], [8, 300_000], [300, 3_000_000]]
SPREAD = 49  # sizes around an edge, which reach past a header and a pickle's framing
NUMBER_SIZE = 8
NOISE = Random(0).randbytes(3_001_000)
MOST_UNFINISHED = 1 << 16  # messages from the latest delivered to the latest begun, at most


class Round:
    def __init__(self, random, sabotage=False):
        self.random = random
        is_duplex = random.random() < 0.5
        first, second = sync.get_context("fork").Pipe(is_duplex)
        self.ends = first, second
        ways = [(first, second), (second, first)][: 1 + is_duplex]
        self.directions = [Direction(*ends, random, sabotage) for ends in ways]

    def run(self):
        roles = [role for each in self.directions for role in (each.write, each.read)]
        self.random.shuffle(roles)
        early = self.random.randrange(len(roles) + 1)
        with deaths_expected(), self.ends[0], self.ends[1], Crowd(LIVES) as crowd:
            for role in roles[:early]:
                crowd.add_survivor(role)
            crowd.live_and_die(lambda: self.random.choice(roles))
            for role in roles[early:]:
                crowd.add_survivor(role)
            begun = {each: each.begun[0] for each in self.directions}
            crowd.wait_until(
                lambda: all(each.latest[0] > number for each, number in begun.items()),
                "the pipe does not work again",
            )
            crowd.kill_survivors()
        totals = collections.Counter(kills=crowd.kills)
        for each in self.directions:
            totals.update({name: count[0] for name, count in each.totals.items()})
        return totals


class Direction:
    def __init__(self, reader, writer, random, sabotage):
        self.sabotage, self.sizes = sabotage, random.choice(SIZES)
        self.poll = reader.poll
        is_pickled = random.random() < 0.5
        self.send = writer.send if is_pickled else writer.send_bytes
        self.receive = reader.recv if is_pickled else reader.recv_bytes
        self.writing, self.reading = sync.Lock(), sync.Lock()
        self.begun, self.latest = counters(1), counters(1)  # numbers of messages, from 1
        self.finished = counters(MOST_UNFINISHED)  # a ring of the numbers whose `send` returned
        # Since the latest delivery: calls of `recv` that have not ended, and those that raised.
        self.unended, self.raised = counters(1), counters(1)
        self.totals = {name: counters(1) for name in ("delivered", "lost with a reader", "raised")}

    def content(self, number):
        size = self.sizes[number % len(self.sizes)]
        if not size:
            return b""
        size += number % SPREAD - SPREAD // 2 if size in EDGES else 0
        start = number % 997
        return number.to_bytes(NUMBER_SIZE, "big") + NOISE[start : start + size - NUMBER_SIZE]

    def write(self, life):
        with self.writing:
            self.begun[0] = number = self.begun[0] + 1
            content = self.content(number)
            if not (self.sabotage and number % 5 == 0):
                self.send(content)
            if content:  # an empty one has no number, so nobody can miss it
                self.finished[number % MOST_UNFINISHED] = number

    def read(self, life):
        with self.reading:
            if life % 2:
                self.poll(None)  # then a death while it waits excuses nothing
            self.unended[0] += 1
            try:
                content = self.receive()
            except lwshm.WorkerDiedError as error:
                check(isinstance(error, OSError), f"{error!r} is no OSError")
                self.raised[0] += 1
                self.totals["raised"][0] += 1
            else:
                if content:
                    self.note(content)
                    return
                check(0 in self.sizes, "an empty message came from nowhere")
            self.unended[0] -= 1

    def note(self, content):
        number, latest = int.from_bytes(content[:NUMBER_SIZE], "big"), self.latest[0]
        check(number <= self.begun[0] and content == self.content(number), "a message is spliced")
        check(number > latest, f"{number} came after {latest}")
        gap, deaths, raised = range(latest + 1, number), self.unended[0] - 1, self.raised[0]
        lost = sum(self.finished[each % MOST_UNFINISHED] == each for each in gap)
        story = f"before {number}, {deaths} readers died, {raised} raised and {lost} were lost"
        # A second reader may have died with the error that the first one's death gave it.
        check(lost <= deaths or (deaths and raised) or deaths > 1, f"a silent loss: {story}")
        check(raised <= deaths + len(gap) - lost, f"an error with no death: {story}")
        self.latest[0] = number
        self.raised[0] = 0
        self.unended[0] = 0
        self.totals["delivered"][0] += 1
        self.totals["lost with a reader"][0] += lost
