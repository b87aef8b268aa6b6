"""examples/web/api.py, with requests that stall, and the dependency that the manual warns of."""

import os
import pickle

import api
import tickets
from fastapi import Depends
from mishaps import Dawdling, await_kill, give_way

tickets.books = Dawdling(tickets.books)
arrivals = tickets.segment.buffer("arrivals", 8).cast("q")


def stall():
    tickets.books[tickets.TAKINGS] += tickets.PRICE
    await_kill()


def route(path, endpoint, dependency):
    api.app.post(path, dependencies=[Depends(dependency, scope="function")])(endpoint)


def locked_with_no_turnstile():
    with tickets.lock.hold(detached=True):
        yield


route("/tickets/stall", stall, api.locked)
route("/tickets-in-pool/stall", stall, api.locked_in_pool)
route("/no-turnstile", tickets.sell, locked_with_no_turnstile)

if "PERMITS" in os.environ:
    permits = pickle.loads(bytes.fromhex(os.environ["PERMITS"]))

    def permitted():
        with permits:
            yield

    def count_permits():
        give_way()
        return permits.get_value()

    route("/permits", count_permits, permitted)
    route("/permits/stall", await_kill, permitted)


@api.app.post("/pid")
async def pid():
    return os.getpid()


async def app(scope, receive, send):
    arrivals[0] += scope["type"] == "http"
    await api.app(scope, receive, send)
