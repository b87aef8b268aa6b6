"""Mistakes that mypy must find, each with its code. It would miss those made on an `Any`."""

import lwshm


async def mistakes(segment: lwshm.Segment, region: lwshm.Region) -> None:
    lwshm.Segment(7)  # error: arg-type
    lwshm.Mutex()  # error: attr-defined
    segment.mutex("m", size=3)  # error: arg-type
    segment.mutex("m", policy="random")  # error: arg-type
    segment.mutex("m", read_bias=True)  # error: call-arg
    segment.mutex("m", on_owner_death=lambda lock: lock.row)  # error: attr-defined
    segment.mutex("m").acquire(timeout="soon")  # error: arg-type
    segment.mutex("m").load()  # error: attr-defined
    print(segment.semaphore("s").address)  # error: attr-defined
    print(segment.monitor("m").sleepers)  # error: attr-defined
    print(segment.mutex("m").hold().locks)  # error: attr-defined
    print(segment.mutex("m").request().holder)  # error: attr-defined
    segment.rwlock("rw").acquire()  # error: attr-defined
    segment.rwlocks("pages", 4)[0].reader.upgrade()  # error: attr-defined
    segment.region("memory")  # error: arg-type
    region.mutexes(stride=64)["row"]  # error: index
    segment.condition("c", segment.semaphore("s"))  # error: arg-type
    segment.monitor("m").wait_for(lambda: 1).upper()  # error: attr-defined
    segment.barrier("b", 2, action=7)  # error: arg-type
    segment.event("e").wait_async()  # error: unused-coroutine
    await segment.event("e").wait()  # error: misc
    segment.snapshot().locks[0].holders[0].pid.upper()  # error: attr-defined
    lwshm.sync.Lock().acquire(blocking=False)  # error: call-arg
    lwshm.sync.get_context().Queue("many")  # error: arg-type
    lwshm.sync.get_context().Lock().acquire(blocking=False)  # error: call-arg
    lwshm.sync.get_context().Pool().map(len, [1])  # error: arg-type
