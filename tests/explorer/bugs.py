"""Faults to plant in the product's source. The search must catch each, for the stated reason.

Those marked "paper" are the slips in the paper's pseudo-code, moved to the step that does the same
job here.
"""

from dataclasses import dataclass

from .scenarios import SCENARIOS
from .scheduler import Budget
from .search import exhaust

ORDER, LOST, ROBBED = "went ahead of", "wake-up was lost", "the word was taken from"
UNTOLD, SPURIOUS = "was not told", "no writer died"


@dataclass(frozen=True)
class Bug:
    edits: tuple  # of (module, old text, new text)
    scenario: str
    budget: Budget
    symptom: str

    def hunt(self):
        return exhaust(SCENARIOS[self.scenario], self.budget, self.edits)


def bug(module, old, new, *search):
    return Bug(((module, old, new),), *search)


BUGS = {
    "paper: unlock keeps what it read in a failed CAS round": bug(
        "steps",
        "    while True:\n        value = load(word)\n        state = word",
        "    first = load(word)\n"
        "    while True:\n        value = load(word)\n"
        "        if value != first and swap(word, value, first):\n"
        "            continue\n        state = word",
        "mutex-portable",
        Budget(2),
        LOST,
    ),
    "paper: unlock reads the live word in place of its copy": bug(
        "waitq",
        "word.cas(value, layout.with_tail(value, next_id))",
        "word.cas(word.load(), layout.with_tail(value, next_id))",
        "mutex",
        Budget(2),
        LOST,
    ),
    "paper: an empty queue is followed": Bug(
        (
            ("turns", "    if not layout.tail_of(value):\n        return\n", ""),
            ("line", "while slot_id:", "while slot_id or not line:"),
        ),
        "mutex",
        Budget(1),
        "empty queue",
    ),
    "paper: the newest waiter is woken first": bug(
        "line", "    line.reverse()\n", "", "mutex-queue", Budget(0), ORDER
    ),
    "paper: a waiter's link is left stale": bug(
        "waitq",
        "layout.make_place(ticket, tail, layout.JOINING)",
        "layout.make_place(ticket, layout.next_of(waiter.place) if waiter.place else tail, 1)",
        "mutex-queue",
        Budget(1),
        LOST,
    ),
    "paper: the reader count overflows": bug(
        "rwlock",
        "state < layout.MAX_READERS:",
        "state < layout.WRITER:",
        "rwlock-full-count",
        Budget(0),
        ROBBED,
    ),
    "paper: the last reader poses as a writer": bug(
        "steps",
        "        if hold.notice and state == layout.FREE:",
        "        if hold.mode == layout.READ and not state and layout.tail_of(value):\n"
        "            posing = layout.with_state(value, layout.WRITER)\n"
        "            hold.mode += swap(word, value, posing)\n"
        "            continue\n"
        "        if hold.notice and state == layout.FREE:",
        "rwlock-wrr",
        Budget(1, deaths=1),
        SPURIOUS,
    ),
    "paper: a broadcast wakes the newest first": bug(
        "condvar",
        "layout.tail_of(word.load())):",
        "layout.tail_of(word.load()))[::-1]:",
        "condition-sleepers",
        Budget(0),
        "notified out of order",
    ),
    "a notification is spent on the dead": bug(
        "condvar",
        " or not slots.is_alive(member.owner)",
        "",
        "condition-sleepers",
        Budget(0, deaths=1),
        "who was dead",
    ),
    "a time-out that loses the race hides the notification": bug(
        "condition",
        "= self.waiter.chosen, False",
        "= self.waiter.chosen and not waiting.has_passed(deadline), False",
        "condition-sleepers",
        Budget(1, timers=1),
        "wrong answer",
    ),
    "two upgraders wait for each other": bug(
        "attempts",
        " or turns.is_upgrade_ahead(slots, word, waiter.id)",
        "",
        "rwlock-upgrades",
        Budget(1),
        LOST,
    ),
    "a dead holder's permit is not returned": bug(
        "permits",
        "counted - min(counted, lent)",
        "0",
        "semaphore",
        Budget(0, deaths=1),
        "wrong answer",
    ),
    "a blocked policy holds the oldest back for ever": bug(
        "waiting",
        "elif machine.now() >= waiter.held_back_until:",
        "elif False:",
        "mutex-policy-blocks",
        Budget(0),
        "no audit helps",
    ),
    "a repair without the freeze": Bug(
        (
            ("recovery", "word.mark(layout.FROZEN)", "pass"),
            ("recovery", "layout.tail_of(value) != layout.FROZEN", "False"),
        ),
        "rwlock-recount",
        Budget(2),
        ROBBED,
    ),
    "an entry that leaves the word frozen": bug(
        "steps",
        "if tail == layout.FROZEN else",
        "if False else",
        "rwlock-recount",
        Budget(2),
        ROBBED,
    ),
    "two repairs at once": bug(
        "guard",
        "if owner and slots.is_alive(owner):",
        "if False:",
        "rwlock-rival-recounts",
        Budget(3),
        ROBBED,
    ),
    "a grant without its ticket: the link lands on the next wait": bug(
        "waitq",
        "    return machine.cas64(address, member.place, layout.with_next(member.place, next_id))",
        "    place = machine.load64(address)\n"
        "    return machine.cas64(address, place, layout.with_next(place, next_id))",
        "mutex-timeouts",
        Budget(0, timers=1),
        ORDER,
    ),
    "tickets that do not wrap": bug(
        "layout",
        "0 < (other - ticket) & TICKET_MASK <= TICKET_MASK >> 1",
        "ticket < other",
        "mutex-twice",
        Budget(2),
        ORDER,
    ),
    "the intent is stored after the CAS": bug(
        "steps",
        "    machine.store64(hold.record, layout.make_record(word.key, mode, layout.STEPPING))\n"
        "    if not swap(word, value,",
        "    if not swap(word, value,",
        "mutex-try",
        Budget(1),
        SPURIOUS,
    ),
    "the record is cleared before the releasing CAS": bug(
        "steps",
        "hold.depth = 0\n    machine.store64(hold.record, layout.make_record(",
        "hold.depth = 0\n    machine.store64(hold.record, 0 * layout.make_record(",
        "mutex-try",
        Budget(1),
        SPURIOUS,
    ),
    "a joiner does not disturb a rebuild": bug(
        "waitq",
        "elif tail == layout.LINKING:",
        "elif False:",
        "mutex-stale-mark",
        Budget(2),
        LOST,
    ),
    "a writer that gives up does not wake the readers behind it": bug(
        "waiting",
        "    waitq.leave(slots, word, waiter)\n    turns.tend(slots, word, waiter)",
        "    waitq.leave(slots, word, waiter)",
        "rwlock-writer-gives-up",
        Budget(0),
        LOST,
    ),
    "a newcomer passes the queue": bug(
        "attempts",
        "if layout.tail_of(value) and not word.family.barges:",
        "if False:",
        "mutex",
        Budget(2),
        ORDER,
    ),
    "a dead writer's lock is simply freed": bug(
        "rwlock",
        "        return layout.NOTICE",
        "        return layout.FREE",
        "rwlock-wwr",
        Budget(0, deaths=1),
        UNTOLD,
    ),
    "the notice is spent before the repair": bug(
        "ownership",
        "    repair(lock)\n",
        "    hold.notice = False\n    repair(lock)\n",
        "mutex-dead-holder",
        Budget(0, exceptions=1),
        UNTOLD,
    ),
    "a reader repairs under a shared hold": bug(
        "rwlock",
        "        if mode == layout.READ and state < layout.MAX_READERS:",
        "        if mode == layout.READ and state == layout.NOTICE:\n            return 1\n"
        "        if mode == layout.READ and state < layout.MAX_READERS:",
        "rwlock-dead-writer",
        Budget(1),
        ROBBED,
    ),
    "an interrupted waiter stays in the queue": bug(
        "locking", "if waiter.place:", "if False:", "mutex", Budget(1, exceptions=1), "left a place"
    ),
}

# Events, barriers and the process lock.
BUGS |= {
    "an event is only a flag": bug(
        "flag",
        "    def gist(self, state: int) -> int:\n        return state\n",
        "    def gist(self, state: int) -> int:\n        return state & 1\n",
        "event-pulse",
        Budget(0),
        LOST,
    ),
    "a set wakes nobody": bug("flag", "    if to:\n", "    if False:\n", "event", Budget(0), LOST),
    "a wait reports the event as it is now": bug(
        "event",
        "handle.state_of(event) != state",
        "event.is_set()",
        "event-pulse",
        Budget(0),
        "missed a set",
    ),
    "a full round looks like a filling one": bug(
        "rounds",
        "changed(state, layout.round_of(state), 0)",
        "changed(state, layout.FILLING if is_open(state) else layout.round_of(state), 0)",
        "barrier-action-alone",
        Budget(1),
        LOST,
    ),
    "the last party takes no roll call": bug(
        "barrier",
        "census.readers >= self.barrier.parties",
        "True",
        "barrier-twice",
        Budget(0, deaths=1),
        "the dead for a party",
    ),
    "a party in mid-step does not report": bug(
        "barrier",
        "            party.report_present()",
        "            pass",
        "barrier-twice",
        Budget(1),
        LOST,
    ),
    "a party that gives up breaks nothing": bug(
        "rounds",
        "        state |= layout.BROKEN\n",
        "        pass\n",
        "task-barrier",
        Budget(0, cancels=1),
        "broke nothing",
    ),
    "an abort overtakes those who have passed": bug(
        "barrier",
        "== layout.PASSING:",
        "== layout.PASSING and not rounds.is_broken(state):",
        "barrier-abort",
        Budget(0),
        "some did not",
    ),
    "a reset overtakes those who have passed": bug(
        "rounds",
        "layout.RESETTING if is_open(state) else layout.round_of(state)",
        "layout.RESETTING",
        "barrier-reset",
        Budget(0),
        "some did not",
    ),
    "the barrier opens before its action": bug(
        "barrier",
        "        if callable(self.action):\n",
        "        change(self.barrier, OPEN)\n        if callable(self.action):\n",
        "barrier-action",
        Budget(1),
        "just one action",
    ),
    "the last to leave tells no newcomer": bug(
        "rounds", "self.gist(before) != self.gist(after)", "False", "barrier-twice", Budget(0), LOST
    ),
    "a process lock is taken from the living": bug(
        "tenure",
        "self.liveness.is_alive(process)",
        "process == self.liveness.process",
        "process-lock-threads",
        Budget(1),
        SPURIOUS,
    ),
    "a dead taker's lock is simply freed": bug(
        "tenure",
        "layout.FREE if state == layout.FREE else layout.NOTICE",
        "layout.FREE",
        "process-lock-dead-taker",
        Budget(0),
        UNTOLD,
    ),
    "a dead waiter stays in a process lock's word": bug(
        "processlock",
        "if layout.tail_of(word.load()):",
        "if layout.is_mark(layout.tail_of(word.load())):",
        "process-lock",
        Budget(1, deaths=1),
        "not zero",
    ),
}

# Tasks and deadlocks.
RAISE_FLAG = "        machine.cas64(self.address(slot_id) + layout.SLOT_RUNG, 0, 1)\n"
POST = "            machine.event_post(self.address(doorbell) + layout.SLOT_EVENT)\n"
LISTEN = "                sleeper.listen(self.waiters)\n"
LOOK = "                until = waiting.watch(word, holder, hold, waiter, deadline)\n"
BUGS |= {
    "a task looks before it listens": bug(
        "errand",
        LISTEN + LOOK,
        LOOK + LISTEN,
        "task",
        Budget(2),
        LOST,
    ),
    "the doorbell is posted before the flag is raised": Bug(
        (("slots", RAISE_FLAG, ""), ("slots", POST, POST + RAISE_FLAG)),
        "task-between-threads",
        Budget(1),
        LOST,
    ),
    "the doorbell is looked up before the flag is raised": Bug(
        (("slots", RAISE_FLAG, ""), ("slots", POST, "    " + RAISE_FLAG + POST)),
        "task-unfair",
        Budget(2),
        LOST,
    ),
    "a loop is called only once": bug(
        "doorbell",
        '"""On that loop."""\n        self.called.discard(loop)',
        "",
        "task-again",
        Budget(0),
        LOST,
    ),
    "a cancelled task keeps its place": bug(
        "errand",
        "            self.abandon()\n            raise",
        "            raise",
        "task-between-threads",
        Budget(0, cancels=1),
        "a slot of its own",
    ),
    "a cancelled task wakes nobody": bug(
        "locking",
        "    holder.take_back_waiter(hold)\n    hand_off(word, holder, hold)\n",
        "    holder.take_back_waiter(hold)\n",
        "task-between-threads",
        Budget(0, cancels=1),
        LOST,
    ),
    "a cancelled sleeper keeps its notification": bug(
        "locking",
        "condvar.signal(holder.slots, word, 1)",
        "pass",
        "task-condition",
        Budget(0, cancels=1),
        "took its notification",
    ),
    "a cancelled sleeper returns without the lock": bug(
        "condition",
        "                cancelled = error",
        "                raise",
        "task-relocks",
        Budget(0, cancels=1),
        ROBBED,
    ),
    "a deadlock is broken without the guard": bug(
        "deadlock",
        "if not guard.take(slots, waiter, min(keys)):",
        "if False:",
        "deadlock",
        Budget(1, timers=1),
        "two members",
    ),
    "a member gives up without saying so": bug(
        "deadlock",
        "machine.store64(waiter.address + layout.SLOT_STALLS, 0)",
        "pass",
        "deadlock",
        Budget(1, timers=1),
        "two members",
    ),
    "a cycle is not confirmed": bug(
        "deadlock",
        "Graph(slots).confirms(cycle)",
        "True",
        "no-deadlock-in-a-stale-reading",
        Budget(1),
        "with no deadlock",
    ),
    "a timed wait closes a cycle": bug(
        "waiting",
        " if timeout == FOREVER else 0",
        "",
        "no-deadlock-with-a-timeout",
        Budget(0),
        "with no deadlock",
    ),
    "a task's wait closes no cycle": bug(
        "waitgraph",
        " + self.of_task.get(holder_id, [])",
        "",
        "deadlock-with-a-task",
        Budget(0),
        "no audit helps",
    ),
    "a detached hold still counts as its thread's": bug(
        "holds",
        "        self.slots.disown(self.waiter)\n",
        "",
        "no-deadlock-detached",
        Budget(0),
        "with no deadlock",
    ),
    "a dropped detached hold keeps its lock": bug(
        "detachment",
        "waiters_of(holder).dismiss(holder)",
        "pass",
        "detached-dropped",
        Budget(0),
        "no audit helps",
    ),
    "a task's wait for a detached hold closes no cycle": bug(
        "detachment",
        "machine.store64(holder.waiter.address + layout.SLOT_HOLDER, self.own.waiter.id)",
        "pass",
        "deadlock-detached-by-a-task",
        Budget(0),
        "no audit helps",
    ),
    "a permit that another thread returns wakes nobody": bug(
        "loans",
        "    turns.tend(holder.slots, word, None)\n",
        "",
        "loan-awaited-by-its-thread",
        Budget(0),
        LOST,
    ),
    "a thread's permits end with it": bug(
        "waiters",
        "if has_permits(holder)]",
        "if False]",
        "loan-thread-ends",
        Budget(0),
        "NotOwnerError",
    ),
    "an ended thread's slot outlasts its last permit": bug(
        "loans",
        "if holder.is_orphan and holder.is_idle():",
        "if False:",
        "loan-two-enders",
        Budget(0),
        "leaked slot",
    ),
    "a handler queues behind its own thread": bug(
        "ownership",
        "waitq.stand_aside(waiter)",
        "False",
        "handler-recursive",
        Budget(0, handlers=1),
        LOST,
    ),
    "a handler waits for its own thread's guard": bug(
        "guard",
        "if owner == waiter.owner and",
        "if False and",
        "handler-recursive-dead-holder-portable",
        Budget(0, handlers=1),
        "does not end",
    ),
    "a handler leaves its thread's release without a wake-up": bug(
        "ownership",
        "turns.tend(holder.slots, lock, None)  # a cut release",
        "pass  # a cut release",
        "handler-recursive-portable",
        Budget(0, handlers=1),
        LOST,
    ),
    "a handler waits for a lock that its thread has just entered": bug(
        "ownership",
        "if is_inside and machine.load64(outer.record) and deputy.find(lock.key) is None:",
        "if False:",
        "handler-recursive-portable",
        Budget(0, handlers=1),
        LOST,
    ),
}
