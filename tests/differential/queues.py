"""Running a program of producers and consumers."""

import multiprocessing
import threading
from queue import Empty, Full

from .items import describe, make, overwrite
from .limits import print_as_c_would
from .resources import idle_memory


class Pace:
    """Keeps consumers `lag` items behind each producer, with the original's semaphores."""

    def __init__(self, program, producers):
        plain = multiprocessing.get_context(program.method)
        self.lag = program.lag
        self.room = plain.Semaphore(producers * (self.lag or 0) + 1)
        self.offered = plain.Semaphore(0)
        self.all_received = plain.Event()

    def before_put(self, earlier):
        if self.lag is not None:
            self.room.acquire()
            if earlier >= self.lag:
                self.offered.release()

    def after_last_put(self, count):
        for _ in range(min(count, self.lag or 0)):
            self.offered.release()

    def before_get(self):
        if self.lag is not None:
            self.offered.acquire()

    def after_get(self):
        self.room.release()


class Witness:
    """It tells when all that comes before it in a message has been pickled."""

    def __init__(self):
        self.is_pickled = threading.Event()

    def __reduce__(self):
        self.is_pickled.set()
        return int, ()


def receive(queue):
    producer, number, item = queue.get()
    if hasattr(queue, "task_done"):
        queue.task_done()
    return producer, number, describe(item)


def produce(queue, program, pace, producer, share):
    print_as_c_would(program.limit)
    oversized = program.oversized
    for earlier, (number, kind, size) in enumerate(share):
        pace.before_put(earlier)
        try:
            queue.put((producer, number, make(number, kind, size)))
        except Exception:
            if number not in oversized:
                raise
    pace.after_last_put(len(share))
    if producer and program.has("connections"):  # which is fetched from its sender
        pace.all_received.wait()


def consume(queue, program, pace, count):
    """An oversized item may never come, so it does not count."""
    print_as_c_would(program.limit)
    log, oversized = [], program.oversized
    while count:
        pace.before_get()
        log.append(receive(queue))
        pace.after_get()
        count -= log[-1][1] not in oversized
    return log


def consume_and_report(report, *arguments):
    report.send(consume(*arguments))


def start(context, function, *arguments):
    child = context.Process(target=function, args=arguments, daemon=True)
    child.start()
    return child


def run_alone(context, queue, program):
    """Here the lag is exact, so a program always does the same to its ring."""
    log, items = [], program.items
    for number, kind, size in items:
        item = make(number, kind, size)
        if program.overwrites and number == len(items) - 1:
            witness = Witness()
            queue.put((0, number, [item, witness]))
            witness.is_pickled.wait()
            overwrite(item)
        else:
            queue.put((0, number, item))
        if number >= program.lag:
            log.append(receive(queue))
    return [log + [receive(queue) for _ in items[len(log) :]]], []


def run_inwards(context, queue, program):
    items, count = program.items, program.children
    pace = Pace(program, count)
    children = [
        start(context, produce, queue, program, pace, index + 1, items[index::count])
        for index in range(count)
    ]
    log = consume(queue, program, pace, len(items) - len(program.oversized))
    pace.all_received.set()
    return [log], [exit_status(child) for child in children]


def run_outwards(context, queue, program):
    items, count = program.items, program.children
    pace, certain = Pace(program, 1), range(len(items) - len(program.oversized))
    children, reports = [], []
    for index in range(count):
        reader, writer = multiprocessing.Pipe(duplex=False)
        with writer:
            arguments = writer, queue, program, pace, len(certain[index::count])
            children.append(start(context, consume_and_report, *arguments))
        reports.append(reader)
    produce(queue, program, pace, 0, items)
    return [report.recv() for report in reports], [exit_status(child) for child in children]


def exit_status(child):
    child.join()
    return child.exitcode


def refusal(function, *arguments):
    try:
        function(*arguments)
    except (Empty, Full, ValueError) as error:
        return type(error).__name__
    return None


def probe(queue, program):
    """What a queue says once all has been received: it must have kept count."""
    answers = [queue.empty()]
    if program.kind == "JoinableQueue":
        queue.join()
        answers.append(refusal(queue.task_done))
    if program.kind != "SimpleQueue":
        answers += [queue.qsize(), queue.full(), refusal(queue.get_nowait)]
    if program.maxsize:
        answers += [refusal(queue.put_nowait, (0, 0, 0)) for _ in range(program.maxsize + 1)]
        answers += [queue.qsize(), queue.full()]
        answers += [receive(queue) for _ in range(program.maxsize)]
    return answers


def run(context, program):
    queue = getattr(context, program.kind)(*[program.maxsize] if program.maxsize else [])
    print_as_c_would(program.limit)
    runner = run_inwards if program.flow == "in" else run_outwards
    logs, statuses = (runner if program.children else run_alone)(context, queue, program)
    answers = probe(queue, program)
    memory = idle_memory(senders=program.children + 1)
    queue.close()
    if program.kind != "SimpleQueue":
        answers.append(refusal(queue.put, 0))
        queue.join_thread()
    return {"logs": logs, "statuses": statuses, "answers": answers, "memory": memory}
