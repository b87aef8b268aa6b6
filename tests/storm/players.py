"""What the structures' storm does to a list or a table, and what it checks.

Each has two instances. In the `owned` one a seat touches only its own items, and writes down a
checksum of them from before and after each call, so its next occupant knows the two states that it
may find. In the `common` one anybody takes anything.
"""

import contextlib
import os
import traceback
import zlib

import lwshm

from .board import HOLDING, IDLE, SEATS

OWNED, COMMON = 12, 4  # capacities: both are often full
SIZE = 200
BEFORE, AFTER, MADE, FIELDS = range(4)  # in a seat's journal


def checksum(items):
    return zlib.crc32(b"".join(items))


def sealed(seat, number):
    """Bytes that no other call makes, of a length that varies, and that show any tear."""
    body = bytes([seat]) + number.to_bytes(8, "little") * (1 + number % 20)
    return body + zlib.crc32(body).to_bytes(4, "little")


def is_whole(data):
    return len(data) > 4 and zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:]


class Player:
    def __init__(self, segment, sabotage=False):
        self.journals = segment.buffer("journals", 8 * FIELDS * SEATS).cast("Q")
        self.sabotage = sabotage  # makes two calls where the journal says one
        self.seat = self.journal = None

    def sit(self, seat):
        self.seat = seat
        self.journal = self.journals[FIELDS * seat.number :][:FIELDS]
        found = checksum(self.recall())
        self.check(found in self.journal[:MADE], "the last call was neither made nor not made")
        self.seat.add("notices", self.journal[BEFORE] != found)
        self.journal[BEFORE] = self.journal[AFTER] = found

    def check(self, holds, message):
        if not holds:
            self.seat.report("torn data", f"pid {os.getpid()}: {message}")

    def check_whole(self, items):
        self.check(all(map(is_whole, items)), "an item is torn")
        self.check(len(set(items)) == len(items), "an item is there twice")

    def fresh(self):
        self.journal[MADE] += 1
        return sealed(self.seat.number, self.journal[MADE])

    def perform(self, step):
        action, choice = step
        try:
            with contextlib.suppress(lwshm.LimitError):
                action(self, choice)
            self.seat.add("holds")
        except Exception:
            self.seat.report("error", traceback.format_exc())
        self.seat.begin(IDLE)

    def call(self, function, *arguments):
        self.seat.begin(HOLDING)
        result = function(*arguments)
        self.seat.begin(IDLE)
        return result

    def change(self, outcome, function, *arguments):
        self.journal[AFTER] = checksum(outcome)
        try:
            result = self.call(function, *arguments)
        except lwshm.LimitError:
            self.seat.add("refusals")
            self.journal[AFTER] = self.journal[BEFORE]
            raise
        self.journal[BEFORE] = self.journal[AFTER]
        return result

    def review(self, choice):
        self.check(checksum(self.call(self.recall)) == self.journal[BEFORE], "its items changed")

    def audit(self):
        """With everyone else gone."""
        for structure, capacity in ((self.owned, OWNED), (self.common, COMMON)):
            length = len(structure)
            self.check(length == len(self.contents(structure)), "the length is wrong")
            with contextlib.suppress(lwshm.LimitError):
                for _ in range(capacity + 1):
                    self.add_to(structure)
            if len(self.contents(structure)) != capacity:
                self.seat.report("leak", f"{structure} does not fill to its capacity")


class ListPlayer(Player):
    def __init__(self, segment, sabotage=False):
        super().__init__(segment, sabotage)
        self.owned = segment.linked_list("owned", OWNED, SIZE)
        self.common = segment.linked_list("common", COMMON, SIZE)
        self.items, self.nodes = [], []

    def recall(self):
        self.items, self.nodes = [], []
        for node in self.owned.nodes():
            with contextlib.suppress(KeyError):
                if (item := node.item)[0] == self.seat.number:
                    self.items.append(item)
                    self.nodes.append(node)
        return self.items

    def contents(self, chain):
        items = list(reversed(chain))[::-1]
        self.check_whole(items)
        self.check(items == list(chain), "the two directions disagree")
        return items

    def add_to(self, chain):
        chain.append(self.fresh())

    def insert(self, choice):
        count, item = len(self.items), self.fresh()
        ways = [(0, self.owned.appendleft), (count, self.owned.append)]
        if count:
            at = choice // 4 % count
            ways += [(at, self.owned.insert_before, self.nodes[at])]
            ways += [(at + 1, self.owned.insert_after, self.nodes[at])]
        position, *call = ways[choice % len(ways)]
        outcome = [*self.items[:position], item, *self.items[position:]]
        self.nodes.insert(position, self.change(outcome, *call, item))
        self.items = outcome

    def remove(self, choice):
        if self.items:
            at = choice % len(self.items)
            del self.items[at]
            self.change(self.items, self.remove_node, self.nodes.pop(at))

    def remove_node(self, node):
        if self.sabotage:
            with contextlib.suppress(lwshm.LimitError):
                self.owned.remove(self.owned.append(self.fresh()))
        self.owned.remove(node)

    def push(self, choice):
        self.call(self.common.append if choice % 2 else self.common.appendleft, self.fresh())

    def pop(self, choice):
        with contextlib.suppress(IndexError):
            self.check_whole([self.call(self.common.pop if choice % 2 else self.common.popleft)])

    def meddle(self, choice):
        for node in self.call(list, self.common.nodes())[choice % COMMON :][:1]:
            with contextlib.suppress(KeyError):
                self.call(self.common.insert_before, node, self.fresh())
                self.call(self.common.remove, node)

    def look_back(self, choice):
        items = self.call(list, reversed(self.owned))
        self.check_whole(items)
        own = [item for item in items if item[0] == self.seat.number]
        self.check(own[::-1] == self.items, "a walk lost or misplaced an item")

    ACTIONS = (*[insert, remove, push, pop] * 6, meddle, meddle, look_back, Player.review)


class TablePlayer(Player):
    def __init__(self, segment, sabotage=False):
        super().__init__(segment, sabotage)
        self.owned = segment.hash_table("owned", OWNED, SIZE, SIZE)
        self.common = segment.hash_table("common", COMMON, SIZE, SIZE)
        self.own = {}

    def flat(self, pairs):
        return [key + pairs[key] for key in sorted(pairs)]

    def recall(self):
        self.own = {key: value for key, value in self.owned.items() if key[0] == self.seat.number}
        return self.flat(self.own)

    def contents(self, table):
        self.check_whole(list(table))
        self.check_whole(list(table.values()))
        return list(table.items())

    def add_to(self, table):
        table[self.fresh()] = self.fresh()

    def key_for(self, choice):
        return sealed(self.seat.number, choice % 3)

    def store(self, choice):
        key, value = self.key_for(choice), self.fresh()
        outcome = {**self.own, key: value}
        try:
            self.change(self.flat(outcome), self.modify if choice % 2 else self.set, key, value)
        except lwshm.LimitError:
            self.check(key not in self.own, "a value could not be replaced")
            raise
        self.own = outcome

    def set(self, key, value):
        if self.sabotage:
            self.owned.pop(key, None)
        self.owned[key] = value

    def modify(self, key, value):
        def replace(old):
            self.check(old == self.own.get(key), "modify was given a wrong value")
            return value

        self.owned.modify(key, replace)

    def remove(self, choice):
        key = self.key_for(choice)
        value = self.own.pop(key, None)
        popped = self.change(self.flat(self.own), self.owned.pop, key, None)
        self.check(popped == value, "pop gave a wrong value")

    def get(self, choice):
        key = self.key_for(choice)
        self.check(self.call(self.owned.get, key) == self.own.get(key), "get gave a wrong value")
        self.check(is_whole(self.call(self.common.get, sealed(0, choice % 6), key)), "it is torn")

    def push(self, choice):
        store = self.common.setdefault if choice % 5 == 0 else self.common.__setitem__
        self.call(store, sealed(0, choice % 6), self.fresh())

    def pop(self, choice):
        with contextlib.suppress(KeyError):
            self.check(all(map(is_whole, self.call(self.common.popitem))), "an item is torn")

    ACTIONS = (*[store, store, remove, push, push, pop, get] * 4, Player.review)


PLAYERS = {"list": ListPlayer, "table": TablePlayer}
