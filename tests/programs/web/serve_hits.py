"""examples/web/hits.py, with a request that stops while it holds both locks."""

import os

import hits
from mishaps import Dawdling, await_kill, reply

value = hits.hits
hits.hits = Dawdling(value)


def application(environ, start_response):
    match environ["PATH_INFO"]:
        case "/pid":
            return reply(start_response, os.getpid())
        case "/stall":
            with hits.lock, value.get_lock():
                await_kill()
    return hits.application(environ, start_response)
