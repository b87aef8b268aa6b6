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
