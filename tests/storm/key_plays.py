"""The plays of keyed locks: a few keys that all fight over, keys of their own, and endless keys."""

import contextlib
import functools
import signal
import sys
import threading
import traceback
import types
from typing import NamedTuple

import lwshm
from lwshm._memory import layout

from . import actions, forms, key_tables, tasks
from .board import ACQUIRING, FIRST_HALF, IN_A_BURST, NOT_BEGUN, REACTIONS, SEATS
from .key_tables import HOT_KEYS, LANE, PRIVATE_TWINS, ROW, KeyDoor, Way
from .key_worker import KeyWorker
from .nursery import SLOWNESS, between
from .plays import STEPS, Play
from .sabotage import SABOTEURS
from .stage import STALL

WINDOW_LANE, HOARD_LANE = range(2)
WINDOW = 2  # rows
HOARDS = (8, 30, 100, 200)  # keys; all the living together must not fill three levels
BURST_KEYS = 120 if lwshm.compiled else 8
PRIVATE_TRIES = 8 if lwshm.compiled else 1
RAISE, TAKE_ANOTHER, _ = REACTIONS
HANDLER_DELAY = (0.000_005 * SLOWNESS, 0.000_1 * SLOWNESS)
# Where a `with` is known to leak no hold; the signal storm has a control for the others.
MAY_RAISE = sys.version_info[:2] in ((3, 11), (3, 14))
CHECKS = (KeyWorker.visit.__code__, KeyWorker.repair_key.__code__)
FORMS = (forms.with_lock, forms.with_hold, forms.with_timed_hold, forms.with_row)
FORMS += (forms.with_keys, forms.with_new_handle, forms.with_nesting)


class Plan(NamedTuple):
    """A step, but for its keys, which depend on where the window is by then."""

    action: object
    then: object  # is given the step
    way: Way
    later_way: Way
    choice: int
    timeout: float
    dwell: object


class Interrupt(BaseException):
    pass


def nest_out_of_order(worker, step):
    """The inner wait has a timeout, so a cycle through it is no deadlock."""
    outer = step._replace(door=step.later, dwell=lambda: actions.wait_briefly(worker, step))
    actions.block(worker, outer)


def try_own_keys(worker, step):
    """Its seat's last occupant may have died with one."""
    worker.seat.begin(ACQUIRING)
    for key in PRIVATE_TWINS[worker.seat.number]:
        worker.try_private(step.door.way, key, times=PRIVATE_TRIES)
        worker.seat.add("private tries", PRIVATE_TRIES)


def try_fresh_key(worker, step):
    worker.seat.begin(ACQUIRING)
    worker.try_private(step.door.way, worker.fresh_key())
    worker.seat.add("private tries")


def hoard_doors(step):
    way, count = step.door.way, HOARDS[step.door.cell.number // ROW % len(HOARDS)]
    first = way.table.advance(HOARD_LANE, count)
    return (KeyDoor(way, number) for number in range(first, first + count))


def hoard_one_by_one(worker, step):
    """A death here leaves many notices, for keys that few will ask for again."""
    held = []
    for door in hoard_doors(step):
        worker.seat.begin(ACQUIRING)
        if door.lock.acquire(False):
            worker.enter(door)
            held.append(door)
    for door in held:
        worker.leave(door)
        door.lock.release()


def hoard_at_once(worker, step):
    doors = list(hoard_doors(step))
    worker.seat.begin(ACQUIRING)
    keys = [door.key for door in doors]
    with (
        contextlib.suppress(lwshm.LockTimeoutError),
        step.door.way.hold(keys, step.timeout, detached=bool(step.dwell)),
    ):
        for door in doors:
            worker.enter(door)
        for door in doors:
            worker.leave(door)


def burst_of_keys(worker, step):
    """With no checks between, so that most kills land in the binding of keys."""
    way, last = step.door.way, step.door.cell.number
    keys = [way.table.want(number) for number in range(max(0, last - BURST_KEYS), last + 1)]
    worker.seat.begin(IN_A_BURST)
    for key in keys * 3:
        with way.lock(key):
            pass


# ---- Sabotages


def take_anothers_key(worker, step):
    with step.door.way.table.ways[0].hold([own[0] for own in PRIVATE_TWINS]):
        actions.NAP()


def misname_a_repair(worker, step):
    worker.repair_key(step.door.way.table, types.SimpleNamespace(key=repr(step.door.key)))


def wait_for_itself(worker, step):
    if step.door.has_callback:  # or it would swallow notices too
        with step.door.lock, step.door.other_side.lock:
            pass


def keep_every_key(worker, step):
    for _ in range(1000):
        step.door.way.table.ways[0].lock(worker.fresh_key()).acquire()


def wipe_forgotten_notices(worker, step):
    table = step.door.way.table
    block = table.forgotten_block()
    if block and table.arena.holds(block, layout.FORGOTTEN_BYTES):  # which also maps it
        table.arena.write(block, bytes(layout.FORGOTTEN_BYTES))


def has_callback(step):
    return step.door.has_callback


def has_no_callback(step):
    return not step.door.has_callback


class Keys(Play):
    pace = 4
    slots_each = tasks.Tasks.slots_each
    saboteurs = types.MappingProxyType(
        {
            **SABOTEURS,
            "take-private": take_anothers_key,
            "misname": misname_a_repair,
            "deadlock": wait_for_itself,
            "keep-keys": keep_every_key,
            "wipe-forgotten": wipe_forgotten_notices,
        }
    )
    most_levels = key_of = None
    extras = ()

    def __init__(self, board, worker, random, props):
        super().__init__(board, KeyWorker(board, self.key_of), random, props)
        self.tables = self.worker.tables
        self.reaction = self.interrupted_way = None
        tags = 2 * SEATS * self.slots_each * layout.PAGE_SIZE
        tables = len(self.tables) * key_tables.most_bytes_of_table(self.most_levels)
        self.most_bytes = key_tables.size_of(board.segment) + tags + tables
        if worker.seat:  # in the driver
            key_tables.check_twins()
            self.worker.sit(worker.seat)
        else:
            signal.signal(signal.SIGALRM, self.handle)

    def numbers_for(self, plan):
        """A key's, and that of one in a later row or None."""
        raise NotImplementedError

    def numbers_to_audit(self, table):
        raise NotImplementedError

    def take_step(self, worker, plan):
        number, later = self.numbers_for(plan)
        if plan.later_way.table is not plan.way.table:
            later = number
        later_door = None if later is None else KeyDoor(plan.later_way, later)
        step = actions.Step(
            plan.then, KeyDoor(plan.way, number), later_door, plan.timeout, plan.dwell
        )
        if later_door or plan.then not in (actions.nest, nest_out_of_order):
            try:
                plan.then(worker, step)
            except lwshm.DeadlockError:
                worker.seat.report("false deadlock", traceback.format_exc())

    def draw(self, tables, repertoire):
        choice, plans = self.random.choice, []
        while len(plans) < STEPS:
            (function, applies), table = choice(repertoire), choice(tables)
            way, later_way = choice(table.ways), choice(choice((table, self.tables[-1])).ways)
            timings = choice(actions.TIMEOUTS), choice(actions.DWELLS)
            if applies(actions.Step(function, KeyDoor(way, 0), True, *timings)):
                number = self.random.getrandbits(30)
                plans.append(Plan(self.take_step, function, way, later_way, number, *timings))
        return plans

    def steps_by_kind(self):
        plain = [*actions.ACTIONS, *self.extras, (nest_out_of_order, bool)]
        plain += [(try_own_keys, has_no_callback), (self.interrupted, has_callback)] * 6
        with_tasks = plain + [(tasks.in_tasks, bool)] * (len(plain) // 2)
        kinds = [self.draw([table], plain) for table in self.tables]
        return [*kinds, *kinds, self.draw(self.tables, with_tasks)]

    def warm_up_steps(self, steps_by_kind):
        """With no tasks, or the nursery would fork with a helper thread running."""
        return super().warm_up_steps(steps_by_kind[: len(self.tables)])

    def witness_steps(self):
        return self.draw(self.tables, [(actions.block, bool)])

    def saboteur_steps(self, name):
        return self.draw(self.tables, [(self.saboteurs[name], bool)])

    def interrupted(self, worker, step):
        door, turn = step.door, worker.seat.count("holds") + worker.pid
        body = functools.partial(worker.visit, door) if step.dwell else int
        self.interrupted_way = door.way.table.ways[0]
        self.reaction = reaction = RAISE if turn % 3 and MAY_RAISE else TAKE_ANOTHER
        worker.seat.begin(ACQUIRING)
        with contextlib.suppress(Interrupt):
            self.repeat(FORMS[turn % len(FORMS)], door, body)
        worker.seat.add(reaction)
        tasks.check_nothing_is_left(worker, door)

    def repeat(self, form, door, body):
        self.arm()
        while self.reaction:
            form(door, body)
            signal.pthread_sigmask(signal.SIG_BLOCK, ())  # or CPython 3.12 may overlook the signal

    def arm(self):
        signal.setitimer(signal.ITIMER_REAL, between(self.random, *HANDLER_DELAY))

    def handle(self, number, frame):
        if self.reaction == RAISE:
            if any(each.f_code in CHECKS for each, _ in traceback.walk_stack(frame)):
                self.arm()  # the checks themselves must run to their end
                return
            self.reaction = None
            raise Interrupt
        self.reaction = None
        self.worker.try_private(self.interrupted_way, self.worker.fresh_key())

    def see_stopped(self, seat):
        """Only this process would resume it, so to wait for it would be to hang."""
        for table in self.tables:
            self.worker.try_private(table.ways[0], self.worker.fresh_key(), seat)
            seat.add("tries beside the stopped")

    def bury(self, seat):
        if seat.phase != NOT_BEGUN:  # or it is not counted as a kill
            seat.add("kills after growth", any(table.has_level(1) for table in self.tables))
            seat.add("kills after forgetting", any(each.forgotten_block() for each in self.tables))
        self.check_size(seat)

    def check_size(self, seat):
        if any(table.has_level(self.most_levels) for table in self.tables):
            seat.report("leak", f"a table has more than {self.most_levels} levels")
        if (size := key_tables.size_of(self.board.segment)) > self.most_bytes:
            seat.report("leak", f"the segment has grown to {size:,} bytes")

    def check_end(self):
        """Each key whose data is still torn must bring its notice."""
        seat = self.worker.seat
        for table in self.tables:
            for number in self.numbers_to_audit(table):
                door = KeyDoor(table.ways[0], number)
                try:
                    with door.lock.hold(STALL):
                        self.worker.visit(door)
                except lwshm.LockTimeoutError:
                    seat.report("no progress", f"{door.lock} cannot be had at the end")
                    return
                seat.add("keys audited")
            for key in key_tables.TWINS:
                self.worker.try_private(table.ways[0], key)
        self.check_size(seat)


class HotKeys(Keys):
    most_levels = 2  # the twins overflow one bucket
    key_of = HOT_KEYS.__getitem__

    def numbers_for(self, plan):
        number = plan.choice % len(HOT_KEYS)
        return number, number + ROW if number + ROW < len(HOT_KEYS) else None

    def numbers_to_audit(self, table):
        return range(len(HOT_KEYS))


class PrivateKeys(HotKeys):
    """Nobody but the witnesses shares a key, so nothing may ever be refused."""

    pace = 2

    def steps_by_kind(self):
        return [self.draw([table], [(try_own_keys, has_no_callback)]) for table in self.tables]


class EndlessKeys(Keys):
    most_levels = key_tables.LEVELS_FOR_NOTICES
    key_of = staticmethod(key_tables.endless_key)
    extras = (
        *[(hoard_one_by_one, bool)] * 6,
        *[(hoard_at_once, bool)] * 2,
        *[(burst_of_keys, has_callback), (try_fresh_key, has_no_callback)] * 4,
    )

    def numbers_for(self, plan):
        table, (choice, move) = plan.way.table, divmod(plan.choice, 16)
        if move < 2:  # back to any old key, whose notice may have been given up
            lane = move
            number = lane * LANE + choice % (table.fronts[lane] + 1)
        else:
            front = table.advance(WINDOW_LANE, ROW) if move < 5 else table.fronts[WINDOW_LANE]
            number = max(0, front - choice % (WINDOW * ROW))
        return number, number + ROW

    def numbers_to_audit(self, table):
        ends = [
            (lane * LANE, min(LANE, front + 2 * ROW)) for lane, front in enumerate(table.fronts)
        ]
        return [
            number for first, count in ends for number in table.torn(range(first, first + count))
        ]


class CrowdedKeys(EndlessKeys):
    """For a short run: one table begins so full of notices that it has given some up."""

    def __init__(self, board, worker, random, props):
        super().__init__(board, worker, random, props)
        table = self.tables[0]
        while worker.seat and not table.forgotten_block():
            thread = threading.Thread(target=self.die_with_a_hoard, args=(table,))
            thread.start()
            thread.join()

    def die_with_a_hoard(self, table):
        first = table.advance(HOARD_LANE, max(HOARDS))
        for number in range(first, first + max(HOARDS)):
            door = KeyDoor(table.ways[0], number)
            door.lock.acquire()
            door.cell.fields[FIRST_HALF] += 1
