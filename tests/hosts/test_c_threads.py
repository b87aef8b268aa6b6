"""Threads made in C, which have no Python state between their callbacks."""

import ctypes
import subprocess

import pytest

import lwshm
from lwshm import sync

from helpers.processes import PATIENCE, is_told, wait_until
from helpers.storage import ignore_death, is_free

SOURCE = """
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>

typedef struct { pthread_t thread; sem_t go, done; void (*callback)(void); } Worker;

static void *serve(void *argument) {
    Worker *worker = argument;
    while (sem_wait(&worker->go), worker->callback) {
        worker->callback();
        sem_post(&worker->done);
    }
    return NULL;
}

Worker *start(void) {
    Worker *worker = calloc(1, sizeof *worker);
    sem_init(&worker->go, 0, 0);
    sem_init(&worker->done, 0, 0);
    pthread_create(&worker->thread, NULL, serve, worker);
    return worker;
}

void call(Worker *worker, void (*callback)(void)) {
    worker->callback = callback;
    sem_post(&worker->go);
    if (callback) while (sem_wait(&worker->done));
    else pthread_join(worker->thread, NULL);
}
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("c") / "worker.so"
    command = ["cc", "-shared", "-fPIC", "-pthread", "-xc", "-", "-o", path]
    subprocess.run(command, input=SOURCE, text=True, check=True)
    library = ctypes.CDLL(path)
    library.start.restype = ctypes.c_void_p
    library.call.argtypes = ctypes.c_void_p, ctypes.c_void_p
    return library


class CThread:
    def __init__(self, library):
        self.library, self.worker = library, library.start()

    def call(self, function):
        """In a callback of its own."""
        results = []
        self.library.call(self.worker, ctypes.CFUNCTYPE(None)(lambda: results.append(function())))
        return results[0]

    def end(self):
        self.library.call(self.worker, None)


@pytest.fixture
def thread(library):
    return CThread(library)


@pytest.mark.parametrize("kind", ["mutex", "reader", "RLock"])
def test_a_hold_lasts_from_one_callback_to_another(segment, fork, thread, kind):
    lock = rival = sync.RLock() if kind == "RLock" else segment.mutex("m")
    if kind == "reader":
        lock, rival = segment.rwlock("rw").reader, segment.rwlock("rw").writer
    for _ in range(2):
        assert thread.call(lock.acquire)
        assert not is_free(fork, rival)
        assert thread.call(rival.locked)
        assert not is_free(fork, rival)
        thread.call(lock.release)
        assert is_free(fork, rival)
    thread.end()


def test_a_request_and_the_domains_waiter_last_too(segment, thread):
    lock = segment.mutex("m")
    waiter = thread.call(segment.domain.get_waiter)
    waiter.app_data = 7
    with lock:
        request = thread.call(lock.request)
        assert [party.app_data for party in lock.waiters()] == [7]
    assert thread.call(request.poll)
    thread.call(lock.release)
    assert thread.call(segment.domain.get_waiter) == waiter
    thread.end()


def test_its_end_counts_as_a_death_with_nobody_in_its_process_asking(segment, fork, thread):
    lock = segment.mutex("m", on_owner_death=ignore_death)
    thread.call(lock.acquire)
    waiter = fork(lambda _: is_told(lock))
    wait_until(lock.waiters)
    thread.end()
    assert waiter.result() is True


def test_its_slot_comes_back(library):
    with lwshm.Segment(max_waiters=1) as segment:
        lock = segment.mutex("m")
        for _ in range(3):
            thread = CThread(library)
            assert thread.call(lambda: lock.acquire(timeout=PATIENCE))
            thread.call(lock.release)
            thread.end()
            wait_until(lambda: not segment.snapshot().live_slots)
