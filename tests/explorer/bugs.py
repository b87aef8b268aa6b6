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
        "_protocol.steps",
        "    while True:\n        value = word.load()\n        state = word",
        "    first = word.load()\n"
        "    while True:\n        value = word.load()\n"
        "        if value != first and word.cas(value, first):\n"
        "            continue\n        state = word",
        "mutex-portable",
        Budget(2),
        LOST,
    ),
    "paper: unlock reads the live word in place of its copy": bug(
        "_protocol.waitq",
        "word.cas(value, layout.with_tail(value, next_id))",
        "word.cas(word.load(), layout.with_tail(value, next_id))",
        "mutex",
        Budget(2),
        LOST,
    ),
    "paper: an empty queue is followed": Bug(
        (
            ("_protocol.handoff", "if not layout.tail_of(value) or wake_head(", "if wake_head("),
            ("_protocol.waitq", "while slot_id:", "while slot_id or not queue:"),
        ),
        "mutex-dead-holder",
        Budget(0),
        "empty queue",
    ),
    "paper: the newest waiter is woken first": bug(
        "_protocol.waitq", "    queue.reverse()\n", "", "mutex-queue", Budget(0), ORDER
    ),
    "paper: a waiter's link is left stale": bug(
        "_protocol.waitq",
        "layout.make_place(ticket, tail, layout.JOINING)",
        "layout.make_place(ticket, layout.next_of(waiter.place) if waiter.place else tail, 1)",
        "mutex-queue",
        Budget(1),
        LOST,
    ),
    "paper: the reader count overflows": bug(
        "_words.rwlock",
        "state < layout.MAX_READERS:",
        "state < layout.WRITER:",
        "rwlock-full-count",
        Budget(0),
        ROBBED,
    ),
    "paper: the last reader poses as a writer": bug(
        "_protocol.steps",
        "        if hold.notice and state == layout.FREE:",
        "        if hold.mode == layout.READ and not state and layout.tail_of(value):\n"
        "            posing = layout.with_state(value, layout.WRITER)\n"
        "            hold.mode += word.cas(value, posing)\n"
        "            continue\n"
        "        if hold.notice and state == layout.FREE:",
        "rwlock-wrr",
        Budget(1, deaths=1),
        SPURIOUS,
    ),
    "paper: a broadcast wakes the newest first": bug(
        "_protocol.handoff",
        "word.load())):\n        if count",
        "word.load()))[::-1]:\n        if count",
        "condition-sleepers",
        Budget(0),
        "notified out of order",
    ),
    "a notification is spent on the dead": bug(
        "_protocol.handoff",
        "layout.WAITING or not slots.is_alive(entry.owner)",
        "layout.WAITING",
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
        "_protocol.waiting",
        " or handoff.is_upgrade_ahead(slots, word, waiter.id)",
        "",
        "rwlock-upgrades",
        Budget(1),
        LOST,
    ),
    "a dead holder's permit is not returned": bug(
        "_words.semaphore",
        "counted - min(counted, lent)",
        "0",
        "semaphore",
        Budget(0, deaths=1),
        "wrong answer",
    ),
    "a blocked policy holds the oldest back for ever": bug(
        "_protocol.waiting",
        "elif machine.now() >= waiter.held_back_until:",
        "elif False:",
        "mutex-policy-blocks",
        Budget(0),
        "no audit helps",
    ),
    "a repair without the freeze": Bug(
        (
            ("_protocol.recovery", "word.mark(layout.FROZEN)", "pass"),
            ("_protocol.recovery", "layout.tail_of(value) != layout.FROZEN", "False"),
        ),
        "rwlock-recount",
        Budget(2),
        ROBBED,
    ),
    "an entry that leaves the word frozen": bug(
        "_protocol.steps",
        "if tail == layout.FROZEN else",
        "if False else",
        "rwlock-recount",
        Budget(2),
        ROBBED,
    ),
    "two repairs at once": bug(
        "_slots.guard",
        "if owner and slots.is_alive(owner):",
        "if False:",
        "rwlock-rival-recounts",
        Budget(3),
        ROBBED,
    ),
    "a grant without its ticket: the link lands on the next wait": bug(
        "_protocol.waitq",
        "    if not machine.cas64(address, entry.place, layout.with_next(entry.place, next_id))",
        "    place = machine.load64(address)\n"
        "    if not machine.cas64(address, place, layout.with_next(place, next_id))",
        "mutex-timeouts",
        Budget(0, timers=1),
        ORDER,
    ),
    "tickets that do not wrap": bug(
        "_memory.layout",
        "0 < (other - ticket) & TICKET_MASK <= TICKET_MASK >> 1",
        "ticket < other",
        "mutex-twice",
        Budget(2),
        ORDER,
    ),
    "the intent is stored after the CAS": bug(
        "_protocol.steps",
        "    machine.store64(hold.tag, layout.make_tag(word.key, mode, layout.STEPPING))\n"
        "    if not word.cas(value,",
        "    if not word.cas(value,",
        "mutex-try",
        Budget(1),
        SPURIOUS,
    ),
    "the tag is cleared before the releasing CAS": bug(
        "_protocol.steps",
        "hold.depth = 0\n    machine.store64(hold.tag, layout.make_tag(",
        "hold.depth = 0\n    machine.store64(hold.tag, 0 * layout.make_tag(",
        "mutex-try",
        Budget(1),
        SPURIOUS,
    ),
    "the fast path stores no intent": bug(
        "_protocol.steps",
        "    machine.store64(hold.tag, layout.make_tag(word.key, mode, layout.STEPPING))\n"
        "    if not machine.cas(word.address, word.size, 0, after):",
        "    if not machine.cas(word.address, word.size, 0, after):",
        "mutex-try-fast",
        Budget(1),
        SPURIOUS,
    ),
    "a second hold takes the tag of the first": bug(
        "_protocol.steps",
        "None if holds.first.key else holds.first, holds.first.next, 0",
        "holds.first, holds.first.next, 0",
        "second-hold",
        Budget(0),
        "NotOwnerError",
    ),
    "a notifier looks for sleepers before it looks at the mutex": bug(
        "condition",
        "not monitor.load() and not monitor.sleepers.load()",
        "not monitor.sleepers.load() and not monitor.load()",
        "condition-deserted",
        Budget(1),
        LOST,
    ),
    "a joiner does not disturb a rebuild": bug(
        "_protocol.waitq",
        "elif tail == layout.LINKING:",
        "elif False:",
        "mutex-stale-mark",
        Budget(2),
        LOST,
    ),
    "a writer that gives up does not wake the readers behind it": bug(
        "_protocol.waiting",
        "    handoff.after_dequeue(slots, word, waiter, has_entered)\n",
        "",
        "rwlock-writer-gives-up",
        Budget(0),
        LOST,
    ),
    "a newcomer passes the queue": bug(
        "_protocol.waiting",
        "if layout.has_queue(value) and not word.attrs.barges:",
        "if False:",
        "mutex",
        Budget(2),
        ORDER,
    ),
    "a dead writer's lock is simply freed": bug(
        "_words.rwlock",
        "        return layout.NOTICE",
        "        return layout.FREE",
        "rwlock-wwr",
        Budget(0, deaths=1),
        UNTOLD,
    ),
    "the notice is spent before the repair": bug(
        "_handles.ownership",
        "    hold.repairing = True\n",
        "    hold.repairing, hold.notice = True, False\n",
        "mutex-dead-holder",
        Budget(0, exceptions=1),
        UNTOLD,
    ),
    "a reader repairs under a shared hold": bug(
        "_words.rwlock",
        "        if mode == layout.READ and state < layout.MAX_READERS:",
        "        if mode == layout.READ and state == layout.NOTICE:\n            return 1\n"
        "        if mode == layout.READ and state < layout.MAX_READERS:",
        "rwlock-dead-writer",
        Budget(1),
        ROBBED,
    ),
    "an interrupted waiter stays in the queue": bug(
        "_protocol.locking",
        "if waiter.place:",
        "if False:",
        "mutex",
        Budget(1, exceptions=1),
        "left a place",
    ),
}

# Events, barriers and the process lock.
BUGS |= {
    "an event is only a flag": bug(
        "_words.event",
        "    def watched_part(self, state: int) -> int:\n        return state\n",
        "    def watched_part(self, state: int) -> int:\n        return state & 1\n",
        "event-pulse",
        Budget(0),
        LOST,
    ),
    "a set wakes nobody": bug("event", "    if to:\n", "    if False:\n", "event", Budget(0), LOST),
    "a wait reports the event as it is now": bug(
        "event",
        "handle.state_of(event) != state",
        "event.is_set()",
        "event-pulse",
        Budget(0),
        "missed a set",
    ),
    "a full round looks like a filling one": bug(
        "_words.barrier",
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
        "_words.barrier",
        "        state |= layout.BROKEN\n",
        "        pass\n",
        "task-barrier",
        Budget(0, cancels=1),
        "broke nothing",
    ),
    "an abort overtakes those who have passed": bug(
        "barrier",
        "== layout.PASSING:",
        "== layout.PASSING and not barrier_word.is_broken(state):",
        "barrier-abort",
        Budget(0),
        "some did not",
    ),
    "a reset overtakes those who have passed": bug(
        "_words.barrier",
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
        "_words.barrier",
        "self.watched_part(before) != self.watched_part(after)",
        "False",
        "barrier-twice",
        Budget(0),
        LOST,
    ),
    "a process lock is taken from the living": bug(
        "_words.process_lock",
        "self.liveness.is_alive(process)",
        "process == self.liveness.process",
        "process-lock-threads",
        Budget(1),
        SPURIOUS,
    ),
    "a dead taker's lock is simply freed": bug(
        "_words.process_lock",
        "layout.FREE if state == layout.FREE else layout.NOTICE",
        "layout.FREE",
        "process-lock-dead-taker",
        Budget(0),
        UNTOLD,
    ),
    "a dead waiter stays in a process lock's word": bug(
        "sync._process_lock",
        "if layout.has_queue(word.load()):",
        "if layout.is_mark(layout.tail_of(word.load())):",
        "process-lock",
        Budget(1, deaths=1),
        "not zero",
    ),
}

# Tasks and deadlocks.
RAISE_FLAG = "        machine.cas64(self.address(slot_id) + layout.SLOT_RUNG, 0, 1)\n"
POST = "            machine.event_post(self.address(doorbell) + layout.SLOT_EVENT)\n"
LISTEN = "                sleeper.listen(self.registry)\n"
LOOK = "                until = waiting.recheck(word, holder, hold, waiter, deadline)\n"
BUGS |= {
    "a task looks before it listens": bug(
        "_protocol.operation",
        LISTEN + LOOK,
        LOOK + LISTEN,
        "task",
        Budget(2),
        LOST,
    ),
    "the doorbell is posted before the flag is raised": Bug(
        (("_slots.slots", RAISE_FLAG, ""), ("_slots.slots", POST, POST + RAISE_FLAG)),
        "task-between-threads",
        Budget(1),
        LOST,
    ),
    "the doorbell is looked up before the flag is raised": Bug(
        (("_slots.slots", RAISE_FLAG, ""), ("_slots.slots", POST, "    " + RAISE_FLAG + POST)),
        "task-unfair",
        Budget(2),
        LOST,
    ),
    "a loop is called only once": bug(
        "_protocol.doorbell",
        '"""On that loop."""\n        self.called.discard(loop)',
        "",
        "task-again",
        Budget(0),
        LOST,
    ),
    "a cancelled task keeps its place": bug(
        "_protocol.operation",
        "            self.abandon()\n            raise",
        "            raise",
        "task-between-threads",
        Budget(0, cancels=1),
        "a slot of its own",
    ),
    "a cancelled task wakes nobody": bug(
        "_protocol.locking",
        "    holder.take_back_waiter(hold)\n    hand_off(word, holder, hold)\n",
        "    holder.take_back_waiter(hold)\n",
        "task-between-threads",
        Budget(0, cancels=1),
        LOST,
    ),
    "a cancelled sleeper keeps its notification": bug(
        "_protocol.locking",
        "handoff.notify(holder.slots, word, 1)",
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
        "_protocol.deadlock",
        "if not guard.take(slots, waiter, min(keys)):",
        "if False:",
        "deadlock",
        Budget(1, timers=1),
        "two members",
    ),
    "a member gives up without saying so": bug(
        "_protocol.deadlock",
        "machine.store64(waiter.address + layout.SLOT_STALLS, 0)",
        "pass",
        "deadlock",
        Budget(1, timers=1),
        "two members",
    ),
    "a cycle is not confirmed": bug(
        "_protocol.deadlock",
        "own_graph(holder, waiter, still_idle).confirms(cycle)",
        "True",
        "no-deadlock-in-a-stale-reading",
        Budget(1),
        "with no deadlock",
    ),
    "a timed wait closes a cycle": bug(
        "_protocol.locking",
        " if timeout == waiting.FOREVER else 0",
        "",
        "no-deadlock-with-a-timeout",
        Budget(0),
        "with no deadlock",
    ),
    "a task's wait closes no cycle": bug(
        "_protocol.deadlock",
        " + self.of_task.get(holder_id, [])",
        "",
        "deadlock-with-a-task",
        Budget(0),
        "no audit helps",
    ),
    "a detached hold still counts as its thread's": bug(
        "_holders.detached_holder",
        "        self.slots.disown(self.waiter)\n",
        "",
        "no-deadlock-detached",
        Budget(0),
        "with no deadlock",
    ),
    "a dropped detached hold keeps its lock": bug(
        "_handles.detached_holding",
        "holder.registry.unregister(holder)",
        "pass",
        "detached-dropped",
        Budget(0),
        "no audit helps",
    ),
    "a task's wait for a detached hold closes no cycle": bug(
        "_holders.detached_holder",
        "machine.store64(self.waiter.address + layout.SLOT_HOLDER, own.waiter.id)",
        "pass",
        "deadlock-detached-by-a-task",
        Budget(0),
        "no audit helps",
    ),
    "a permit that another thread returns wakes nobody": bug(
        "_protocol.permits",
        "    handoff.after_release(holder.slots, word, None)\n",
        "",
        "loan-awaited-by-its-thread",
        Budget(0),
        LOST,
    ),
    "a thread's permits end with it": bug(
        "_holders.registry",
        "if orphan_holder.has_permits(holder):",
        "if False:",
        "loan-thread-ends",
        Budget(0),
        "NotOwnerError",
    ),
    "an ended thread's slot outlasts its last permit": bug(
        "_protocol.permits",
        "if orphan is not None:",
        "if False:",
        "loan-two-enders",
        Budget(0),
        "leaked slot",
    ),
    "a handler queues behind its own thread": bug(
        "_handles.reentry",
        "waitq.stand_aside(waiter)",
        "False",
        "handler-recursive",
        Budget(0, handlers=1),
        LOST,
    ),
    "a handler waits for its own thread's guard": bug(
        "_slots.guard",
        "if owner == waiter.owner and",
        "if False and",
        "handler-recursive-dead-holder-portable",
        Budget(0, handlers=1),
        "no audit helps",
    ),
    "a handler leaves its thread's release without a wake-up": bug(
        "_handles.reentry",
        "handoff.wake_next(holder.slots, lock, None)  # a cut release",
        "pass  # a cut release",
        "handler-recursive-portable",
        Budget(0, handlers=1),
        LOST,
    ),
    "a handler waits for a lock that its thread has just entered": bug(
        "_handles.ownership",
        "if shared is not None:",
        "if False:",
        "handler-recursive-portable",
        Budget(0, handlers=1),
        LOST,
    ),
}

# Patience.
CLEAR_FLAG = "        machine.cas64(rung, machine.load64(rung), 0)\n"
PATIENT_SLEEP = "            machine.event_wait(waiter.address + layout.SLOT_EVENT, until)\n"
PASS_ON = "parked.wake_oldest(slots, word, False)"
BUGS |= {
    "a sleeper does not set PARKED": bug(
        "_protocol.parked", " and flag(word, value))", ")", "patient-sleepers", Budget(0), LOST
    ),
    "a sleeper clears its flag after the look": Bug(
        (
            ("_protocol.patience", CLEAR_FLAG, ""),
            ("_protocol.patience", PATIENT_SLEEP, "    " + CLEAR_FLAG + PATIENT_SLEEP),
        ),
        "patient-pair",
        Budget(2),
        LOST,
    ),
    "a sleeper sets PARKED on a free lock": bug(
        "_protocol.parked",
        "not word.admits(value, mode) and flag(",
        "flag(",
        "patient-pair",
        Budget(2),
        LOST,
    ),
    "a sleeper that enters forgets the rest": bug(
        "_protocol.patience",
        "else:\n            " + PASS_ON,
        "else:\n            pass",
        "patient-sleepers",
        Budget(0),
        LOST,
    ),
    "an interrupted sleeper takes its wake-up along": bug(
        "_protocol.locking",
        "parked.wake_oldest(holder.slots, word, False)",
        "pass",
        "patient-semaphore",
        Budget(0, exceptions=1),
        LOST,
    ),
    "an interrupted sleeper goes on wanting": bug(
        "_protocol.locking",
        "parked.stop_wanting(waiter)",
        "pass",
        "patient-pair",
        Budget(1, exceptions=1),
        "left a place, wish",
    ),
    "the last in the queue forgets the sleepers": bug(
        "_protocol.handoff",
        "NOTIFICATION:\n        " + PASS_ON,
        "NOTIFICATION:\n        pass",
        "patient-behind-the-queue",
        Budget(0),
        LOST,
    ),
    "a waker that finds the lock held leaves no PARKED": bug(
        "_protocol.parked",
        "if layout.tail_of(value) or flag(word, value):",
        "if True:",
        "patient-sleepers",
        Budget(0),
        LOST,
    ),
    "a patient waiter passes the queue": bug(
        "_protocol.waiting",
        "(word.attrs.barges and not waiter_id)",
        "(not waiter_id and waiter.since)",
        "patient-before-the-queue",
        Budget(1, timers=1),
        ORDER,
    ),
    "a sleeper that was never woken counts as a successor": bug(
        "_protocol.parked",
        "layout.SLOT_RUNG) == 1",
        "layout.SLOT_RUNG) != 1",
        "patient-saturated",
        Budget(0),
        LOST,
    ),
    "a handler sleeps behind its own patient thread": bug(
        "_handles.reentry",
        "patience.stand_aside(holder.slots, lock, waiter)",
        "pass",
        "patient-handler-portable",
        Budget(0, handlers=1),
        LOST,
    ),
    "a sleeper is not woken after its handler": bug(
        "_handles.reentry",
        "holder.slots.wake(waiter.id)",
        "pass",
        "patient-handler-portable",
        Budget(0, handlers=1),
        LOST,
    ),
    "a handler overlooks a sleeper that is giving up": bug(
        "_protocol.parked",
        "    field = waiter.address + layout.SLOT_WANTS\n",
        "    field, waiter.since = waiter.address + layout.SLOT_WANTS, 0\n",
        "patient-handler-timeout",
        Budget(0, handlers=1),
        LOST,
    ),
}

# Long queues.
BUGS |= {
    "a policy leaves the front's hint": bug(
        "_protocol.policies",
        "hints.forget_front(slots, word)\n                return None",
        "return None",
        "long-lifo",
        Budget(0),
        LOST,
    ),
    "a waiter that stands aside is taken for the front": bug(
        "_protocol.waitq",
        "if not entries or not is_waiting(entries[0]):",
        "if not entries:",
        "long-handler",
        Budget(0, handlers=1),
        LOST,
    ),
    "a hint is believed without its link": bug(
        "_protocol.waitq",
        "is_linked and layout.next_of(entry.place) == next_id",
        "is_linked",
        "long-stale-front",
        Budget(0),
        ORDER,
    ),
    "a repeated dequeue links to nobody": bug(
        "_protocol.waitq",
        "if not place:  # a first",
        "if False:  # a first",
        "long-timeout",
        Budget(0, exceptions=1),
        ORDER,
    ),
    "the last to leave takes the tail from one who has joined since": bug(
        "_protocol.waitq",
        "layout.tail_of(value) != leaver or ",
        "",
        "long-last-gives-up",
        Budget(1, timers=2),
        LOST,
    ),
    "a new first is left to doze": bug(
        "_protocol.handoff",
        "if is_first and may_oversleep(",
        "if False and may_oversleep(",
        "long-watched",
        Budget(0),
        "nobody in the queue watches",
    ),
    "a watcher stops without telling the first": bug(
        "_protocol.handoff",
        "                slots.wake(entry.id)\n                break\n",
        "                break\n",
        "long-watched",
        Budget(0, timers=1),
        "nobody in the queue watches",
    ),
}
