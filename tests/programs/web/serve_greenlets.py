"""Requests that overlap in one gevent worker."""

import gc

import gevent
import gevent.event
import gevent.lock
from mishaps import reply
from tickets import segment

import lwshm

x, y = segment.mutex("x"), segment.mutex("y")
stage = segment.buffer("stage", 1)
second_is_inside, may_leave = gevent.event.Event(), gevent.event.Event()
turnstile = gevent.lock.Semaphore()
greenlets = []


def first():
    with x:
        greenlets.append(gevent.getcurrent())
    stage[0] = 1
    second_is_inside.wait()


def second():
    with turnstile, y:
        second_is_inside.set()
        greenlets.pop().join()
        gevent.idle()  # the hub lets go of the ended greenlet, and so of its locals
        gc.collect()
        stage[0] = 2
        may_leave.wait()


def barge():
    try:
        with y:
            return "entered"
    except lwshm.DeadlockError:
        return "DeadlockError"


def follow():
    may_leave.set()  # which has no effect until this greenlet waits
    with turnstile, y:
        return y.owner_died


def application(environ, start_response):
    return reply(start_response, globals()[environ["PATH_INFO"][1:]]())
