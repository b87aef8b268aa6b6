"""What contenders do, and ways to combine and to stage it."""

import contextlib

from .scheduler import Interrupt
from .world import SHORT_TIMEOUT


def do(call, *arguments, **options):
    """One of Contender's calls, as a script."""
    return lambda me: getattr(me, call)(*arguments, **options)


def task(call, *arguments, **options):
    """One of Attendee's coroutines, as a script."""
    return do("as_task", call, *arguments, **options)


def then(*scripts):
    def script(me):
        for part in scripts:
            part(me)

    return script


def until(state, *names):
    return lambda me: me.until(lambda: all(map(getattr(me, state), names)))


def after(name, script):
    return then(until("has_ended", name), script)


def while_inside(name, script):
    return then(until("is_inside", name), script)


def behind(name, script):
    return then(until("is_asleep", name), script)


def holding(call, *names):
    """Keeps the lock until these contenders are asleep, so that a queue costs no preemption."""
    return do(call, inside=until("is_asleep", *names))


def lingering(call, **options):
    """Keeps the lock until nobody else can run, so that the sleepers are checked meanwhile."""
    return do(call, inside=do("linger"), **options)


def with_handler(handler, script):
    def install(me):
        me.thread.handler = lambda: handler(me)

    return then(install, script)


def with_own_handler(handler, script):
    """For a handler that wants the lock that its thread is using."""
    return with_handler(do("as_handler", handler), script)


def and_anyway(script, last):
    """Others rightly wait for an open block, so an interrupt must not skip its end."""

    def both(me):
        with contextlib.suppress(Interrupt):
            script(me)
        last(me)

    return both


def or_exit(script):
    """In the portable build an interrupt can leave a process lock taken, until the process ends."""

    def main(me):
        try:
            script(me)
        except Interrupt:
            me.die()

    return main


def once_opened(name, script):
    return then(until("has_opened", name), script)


def close(me):
    me.sleepers().closed = True
    me.notify(99)


def choose_newest(contender, waiters):
    contender().work()
    return waiters[-1]


def block_until_others_end(contender, waiters):
    me = contender()
    me.world.scheduler.audits_allowed = True  # it is an audit that ends the hold-back
    others = [name for name in me.world.scheduler.threads if name != me.name]
    until("has_ended", *others)(me)
    return waiters[-1]


write, read, write_other = do("write"), do("read"), do("write", 1)
try_write = do("write", timeout=0)
timed_write, timed_read = do("write", timeout=SHORT_TIMEOUT), do("read", timeout=SHORT_TIMEOUT)
die_writing, die_reading = do("write", inside=do("die")), do("read", inside=do("die"))
read_around_a_recount = then(
    do("read", inside=until("is_recounting", "C")),
    do("pause"),
    do("read", inside=then(do("announce", "again"), until("has_ended", "C"))),
)
upgrade = do("read", inside=do("upgrade"))
timed_upgrade = do("read", inside=do("upgrade", SHORT_TIMEOUT))
downgrade = do("write", inside=do("downgrade"))
borrow, timed_borrow = do("borrow"), do("borrow", SHORT_TIMEOUT)
wait, timed_wait = do("write", inside=do("wait")), do("write", inside=do("wait", SHORT_TIMEOUT))
notify, notify_all = do("write", inside=do("notify")), do("write", inside=close)
await_set, timed_await_set = do("await_set"), do("await_set", SHORT_TIMEOUT)
pulse = then(do("set"), do("clear"))
attend, timed_attend, send_home = do("attend"), do("attend", SHORT_TIMEOUT), do("send_home")
task_write, task_read = task("use_async"), task("use_async", "read")
timed_task_write = task("use_async", timeout=SHORT_TIMEOUT)
task_borrow, task_wait = task("use_async", "permit"), task("use_async", inside=["wait_async"])
detach, task_detach, lend = do("detach"), task("detach_async"), do("lend")
end_block, drop_block, end_thread = do("end_block"), do("drop_block"), do("end_thread")
task_await_set, task_attend = task("await_set_async"), task("attend_async")
