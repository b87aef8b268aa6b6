"""A cache in plain files, in which no two workers compute the same key.

A page needs a fragment, whose key is known only once the page is being computed. With keyed locks
that is just a nested `with`. One worker is killed in the middle, and the next computes its key.
"""

import hashlib
import multiprocessing
import os
import signal
import tempfile
from pathlib import Path

import lwshm

USERS, WORKERS = 50, 4


class Cache:
    def __init__(self, segment, directory):
        self.directory = Path(directory)
        self.locks = segment.keyed_mutexes("cache", on_owner_death=self.remove_draft)

    def path_of(self, key):
        return self.directory / hashlib.sha256(key.encode()).hexdigest()

    def remove_draft(self, lock):
        self.path_of(lock.key).with_suffix(".draft").unlink(missing_ok=True)

    def get(self, key, compute):
        path = self.path_of(key)
        if not path.exists():
            with self.locks[key]:
                if not path.exists():  # or whoever we waited for has computed it
                    draft = path.with_suffix(".draft")
                    draft.write_text(compute())
                    draft.rename(path)  # so that nobody reads half a value
        return path.read_text()


def work(segment, directory, is_doomed):
    cache = Cache(segment, directory)

    def counted(key, value):
        with open(Path(directory, "computed.log"), "a") as log:
            print(key, file=log)
        return value

    def page(user):
        team = f"team:{user % 7}"
        fragment = cache.get(team, lambda: counted(team, f"<{team}>"))
        if is_doomed:
            os.kill(os.getpid(), signal.SIGKILL)
        return counted(f"user:{user}", f"page {user} of {fragment}")

    for user in range(USERS):
        found = cache.get(f"user:{user}", lambda user=user: page(user))
        assert found == f"page {user} of <team:{user % 7}>"


def run(count, *arguments):
    workers = [multiprocessing.Process(target=work, args=arguments) for _ in range(count)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    return [worker.exitcode for worker in workers]


def main():
    with lwshm.Segment() as segment, tempfile.TemporaryDirectory() as directory:
        assert run(1, segment, directory, True) == [-signal.SIGKILL]
        assert run(WORKERS, segment, directory, False) == [0] * WORKERS
        computed = Path(directory, "computed.log").read_text().split()
    assert len(computed) == len(set(computed)) == USERS + 7
    print(f"{WORKERS} workers asked for {USERS} pages each, and every key was computed once")


if __name__ == "__main__":
    main()
