"""The referees of the words that let many go at once: events and barriers."""

import threading

from .referee import Referee


class FlagReferee(Referee):
    def __init__(self, world, address):
        super().__init__(world, address, 8)
        self.may_pass = set()  # the event has been set at some time during their waits
        self.must_pass = set()  # and while they were queued
        self.was_ever_set = False

    def state(self):
        sets = frozenset(self.may_pass), frozenset(self.must_pass)
        return super().state(), sets, self.was_ever_set

    def asks(self, name, mode):
        super().asks(name, mode)
        self.may_pass.discard(name)
        self.must_pass.discard(name)
        if self.word_state() & 1:
            self.may_pass.add(name)

    def changed(self, name, before, after):
        if after & 1 and not before & 1:
            self.was_ever_set = True
            self.may_pass.update(self.asking)
            self.must_pass.update(self.queued)

    def woke(self, name, was_set):
        self.check(name in self.may_pass or not was_set, f"{name} passed an event that was not set")
        self.check(was_set or name not in self.must_pass, f"{name} missed a set")


class Round:
    def __init__(self):
        self.parties = []  # in order of arrival
        self.doomed = False  # one died before the last had arrived
        self.actions = 0
        self.passed = None  # until the first of them has returned

    def state(self):
        return tuple(self.parties), self.doomed, self.actions, self.passed


class RoundsReferee(Referee):
    def __init__(self, world, address):
        super().__init__(world, address, 8)
        self.parties = world.scenario.parties
        self.has_action = "action" in world.scenario.options
        self.round = Round()
        self.round_of = {}  # thread name: the round that its present wait has entered
        self.excused = False  # something has happened that may break the barrier

    def state(self):
        rounds = frozenset((name, round_.state()) for name, round_ in self.round_of.items())
        return super().state(), self.round.state(), rounds, self.excused

    def changed(self, name, before, after):
        layout = self.layout
        if layout.arrived_of(after) > layout.arrived_of(before):
            if not layout.arrived_of(before):
                self.round = Round()
            self.round.parties.append(name)
            self.round_of[name] = self.round
            self.check(len(self.round.parties) <= self.parties, "a round has a party too many")
            if self.has_action and len(self.round.parties) == self.parties:
                for party in self.round.parties[:-1]:  # an action's time does not count
                    self.scheduler.threads[party].timed = False
        elif layout.arrived_of(after) < layout.arrived_of(before):
            was_open = layout.round_of(before) in (layout.FILLING, layout.FULL)
            self.check(after & layout.BROKEN or not was_open, "a party has gone, and broke nothing")

    def interrupted(self, name):
        self.excused = self.excused or name in self.round_of

    def died(self, name):
        super().died(name)
        if name in self.round_of and len(self.round_of[name].parties) < self.parties:
            self.round_of[name].doomed = True

    def check_is_whole(self, name, round_):
        self.check(len(round_.parties) == self.parties, f"{name} passed before all had arrived")
        self.check(not round_.doomed, f"{name} passed, with the dead for a party")

    def acts(self, name):
        round_ = self.round_of[name]
        self.check_is_whole(name, round_)
        round_.actions += 1

    def passes(self, name, index):
        round_ = self.round_of[name]
        self.check_is_whole(name, round_)
        self.check(round_.parties.index(name) == index, f"{name} got another's index")
        self.check(round_.actions == self.has_action, f"{name} passed without just one action")
        self.settle(round_, True)

    def fails(self, name):
        self.check(self.excused, f"{name} found the barrier broken for no reason")
        if name in self.round_of:
            self.settle(self.round_of[name], False)

    def settle(self, round_, passed):
        self.check(round_.passed in (None, passed), "some of a round passed, and some did not")
        round_.passed = passed

    def is_short_handed(self):
        """Whether all who are left are waiting in a sound round, for parties that will not come."""
        threads = self.scheduler.threads
        left = [name for name in self.callers() if not threads[name].ended]
        waiting = [name for name in left if self.round_of.get(name) is self.round]
        return (
            len(left) < self.parties
            and sorted(left) == sorted(waiting) == sorted(self.round.parties)
            and not any(threads[name].timed for name in left)
        )

    def callers(self):
        threads = self.scheduler.threads
        return [name for name in threads if threads[name].contender and name != JANITOR]


JANITOR = "J"
Broken = threading.BrokenBarrierError
