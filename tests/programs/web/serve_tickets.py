"""examples/web/tickets.py, with a request that stops half-way through a sale."""

import os

import tickets
from mishaps import Dawdling, await_kill, reply

tickets.books = Dawdling(tickets.books)


def application(environ, start_response):
    match environ["PATH_INFO"]:
        case "/pid":
            return reply(start_response, os.getpid())
        case "/stall":
            with tickets.lock:
                tickets.books[tickets.TAKINGS] += tickets.PRICE
                await_kill()
    return tickets.application(environ, start_response)
