import os

import lwshm

PRICE = 25
SOLD, TAKINGS = 0, 1

segment = lwshm.Segment(os.environ.get("TICKETS_SEGMENT", "tickets"))
books = segment.buffer("books", 2 * 8).cast("q")


def repair(lock):
    books[TAKINGS] = books[SOLD] * PRICE


lock = segment.mutex("books lock", on_owner_death=repair)


def sell():
    """Call it with the lock held."""
    books[TAKINGS] += PRICE
    books[SOLD] += 1
    return books[SOLD]


def application(environ, start_response):
    with lock.hold(timeout=20):
        ticket = sell()
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [b"%d" % ticket]
