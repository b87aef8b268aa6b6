"""The simulated machine: memory as a dict, and a scheduling step before every access to it."""

import contextlib
import math
import sys
import types
import weakref
from pathlib import Path

BASE = 1 << 32  # where every process has the segment
SEGMENT_SIZE = 1 << 30
TICK = 1000  # ns that a pause or a yield takes


class _NoCleanUps(contextlib.nullcontext):
    """No helper tidies up after a simulated thread, so there is none to wait for."""

    def wait_for_others(self):
        pass


def _sort_numbers(numbers, count, limit):
    distinct = sorted(set(numbers[:count]))
    numbers[: len(distinct)] = distinct
    return len(distinct)


class Machine:
    def __init__(self, product, scheduler, native):
        self.scheduler = scheduler
        self.slot_zero = range(*(BASE + product.layout.slot_offset(n) for n in (0, 1)))
        self.native = native  # then exceptions and handlers come only where signals are checked
        scheduler.exceptions_cut_steps = not native
        self.memory = {}
        self.digest = 0  # of `memory`
        self.holders = {}  # by thread and segment
        self.pinned = {}  # byte: process
        self.watchers = {}  # address: function of the old and the new value
        # Addresses whose value no step can change or depend on.
        self.constant = {BASE + product.layout.TRACE_UNTIL}
        self.on_wake = lambda thread: None
        self.on_access = lambda address: None
        self._install(product)

    def _install(self, product):
        product.machine.__dict__.update(
            NATIVE=self.native,
            NEEDS_GIL=True,
            load=self.load,
            load64=self.load,
            cas=self.cas_of_size,
            cas64=self.cas,
            store64=self.store,
            store32=self.store,
            read_bytes=self.read_bytes,
            write_bytes=self.write_bytes,
            write_buffer=lambda address, data: self.write_bytes(address, data) or len(data),
            read_bytearray=lambda address, length: bytearray(self.read_bytes(address, length)),
            has_bytes=lambda address, data: self.read_bytes(address, len(data)) == data,
            copy=lambda target, source, n: self.write_bytes(target, self.read_bytes(source, n)),
            checksum=lambda address, n: int.from_bytes(self.read_bytes(address, n), "little"),
            new_numbers=lambda count: [0] * count,
            numbers_in=lambda storage: storage,
            sort_numbers=_sort_numbers,
            lowest_bit=lambda bits: (bits & -bits).bit_length() - 1,
            round_up=math.ceil,
            thread_id=lambda: ord(self.scheduler.current.name[0]),
            thread_ident=lambda: 0,
            thread_holder=lambda segment: self.holders.get((self.current_thread(), segment)),
            set_thread_holder=self.set_thread_holder,
            forget_thread_holders=self.forget_thread_holders,
            call_user=lambda function, arguments: function(*arguments),
            context=lambda: None,
            is_within=lambda context: False,
            own_frame=lambda: None,
            code_of=lambda frame: None,
            identity=id,
            weak_reference=weakref.ref,
            now=lambda: self.scheduler.current.clock,
            coarse_now=lambda: self.scheduler.current.clock,
            wall_time=lambda: self.scheduler.current.clock,
            current_thread=self.current_thread,
            generation=lambda: 1,
            event_reset=lambda address: self.store(address, 0),
            event_post=self.event_post,
            event_wait=self.event_wait,
            pause=lambda rounds: self.yield_cpu(),
            prefetch=lambda address: None,
            yield_cpu=self.yield_cpu,
            check_signals=self.check_signals,
            is_unshared=lambda instance: False,
            hide_from_collector=lambda instance: None,
            probe_byte=self.probe_byte,
            own_methods=lambda kind: None,
            entered=lambda instance: True,
            quicken=lambda kind: None,
            seal=lambda kind, refusal: None,
            blank=object.__new__,
        )
        product.forks.no_fork = contextlib.nullcontext
        product.pins.pin = self.pin
        product.threads.__dict__.update(
            ends_with_its_storage=lambda: False,
            is_main=lambda: True,
            Watcher=object,
            CleanUps=_NoCleanUps,
        )
        product.arena.Mapping = lambda *_: types.SimpleNamespace(address=BASE, size=SEGMENT_SIZE)
        product.arena.posix = _OS
        product.processes.own_namespace = lambda: 0
        product.liveness.posix = _OS
        product.processes.clock_offset = lambda: 0

    def current_thread(self):
        return getattr(self.scheduler.current, "identity", -1)

    def set_thread_holder(self, segment, holder):
        self.holders[self.current_thread(), segment] = holder

    def forget_thread_holders(self):
        """Only the retired, as if each other thread had used the segment again since."""
        self.holders = {
            key: holder
            for key, holder in self.holders.items()
            if holder.thread == key[0] and not holder.retired
        }

    def skip_hints(self, layout, slots, since=True, paces=True):
        """Take no step at hints that decide nothing: no queue is long, or nobody is patient."""
        if since:
            ids = range(1, slots + 1)
            self.constant.update(BASE + layout.slot_offset(n) + layout.SLOT_SINCE for n in ids)
        if paces:
            self.constant.update(range(BASE + layout.PACES, BASE + layout.FRONTS, 8))

    def trace_to(self, output):
        """Report each access: its step, its thread, the line that made it, and what it gave."""
        saw = self._saw

        def traced(value, late):
            access, frame = sys._getframe(1), sys._getframe(2)
            where = f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno} {frame.f_code.co_name}"
            step = f"{self.scheduler.point:5} {self.scheduler.current.name}"
            output(f"{step}  {where:36} {access.f_code.co_name} -> {value:#x}")
            return saw(value, late)

        self._saw = traced

    def _step(self, address, probed=None):
        if address in self.constant:
            return False
        if address in self.slot_zero:
            self.scheduler.fail("the slot with id 0 was read: an empty queue was followed")
        late = self.scheduler.step(not self.native, probed)
        self.on_access(address)
        return late

    def _saw(self, value, late):
        thread = self.scheduler.current
        thread.history = hash((thread.history, value, 1))
        if late:
            self.scheduler.interrupt()
        return value

    def write(self, address, value):
        old = self.memory.get(address, 0)
        if old != value:
            self.memory[address] = value
            self.digest += hash((address, value, 1)) - hash((address, old, 1))
            if self.scheduler.current is not None:
                self.scheduler.current.wrote = True
            if address in self.watchers:
                self.watchers[address](old, value)

    def load(self, address, size=8):
        late = self._step(address)
        return self._saw(self.memory.get(address, 0), late)

    def store(self, address, value):
        late = self._step(address)
        self.write(address, value)
        self._saw(0, late)

    def cas(self, address, old, new):
        late = self._step(address)
        swapped = self.memory.get(address, 0) == old
        if swapped:
            self.write(address, new)
        return self._saw(swapped, late)

    def cas_of_size(self, address, size, old, new):
        assert new >> 8 * size == 0, f"{new:#x} does not fit in {size} bytes"
        return self.cas(address, old, new)

    def read_bytes(self, address, length):
        return bytes([self.load(address + offset) for offset in range(length)])

    def write_bytes(self, address, data):
        """A step for each byte, so that a copy can be torn."""
        for offset, byte in enumerate(data):
            self.store(address + offset, byte)

    def event_post(self, address):
        late = self._step(address)
        self.write(address, self.memory.get(address, 0) + 1)
        self._saw(0, late)

    def event_wait(self, address, deadline):
        late = self._step(address)
        if not late:
            thread = self.scheduler.current
            thread.sleeps_in = sys._getframe(1).f_globals["__name__"].rpartition(".")[2]
            self.scheduler.block(lambda: self.memory.get(address, 0), deadline)
            self.on_wake(thread)
            thread.sleeps_in = None
        posts = self.memory.get(address, 0)
        self.write(address, max(0, posts - 1))
        self._saw(0, late)

    def yield_cpu(self):
        self.scheduler.current.clock += TICK
        self._saw(0, False)
        self.scheduler.give_way()

    def check_signals(self):
        if self.native:
            self._saw(0, self.scheduler.step(True))

    def pin(self, descriptor, byte, **_):
        self.pinned[byte] = self.scheduler.current.process
        return byte

    def probe_byte(self, descriptor, byte):
        process = self.pinned.get(byte)
        if process is None or not process.alive:  # for good, so the order of this step is no matter
            return self._saw(0, False)
        late = self._step(0, process)
        return self._saw(int(process.alive), late)


_OS = types.SimpleNamespace(
    fstat=lambda _: types.SimpleNamespace(st_size=SEGMENT_SIZE), getpid=lambda: 1
)
