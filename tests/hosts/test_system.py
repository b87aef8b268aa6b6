"""Where the kernel, the C library or the interpreter does something that is easy to overlook."""

import ctypes
import functools
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading

import pytest

import lwshm
from lwshm._system import forks

from helpers.processes import (
    PATIENCE,
    finish,
    in_thread,
    is_told,
    shm_path,
    start_holder,
    try_lock,
    wait_until,
)
from helpers.storage import descriptors, ignore_death, is_free, share_whole_file, with_own_tmpfs

NOBODY = 65534


def mount_overlay(at):
    """Only under `with_own_tmpfs`. False if the kernel will not."""
    layers = {layer: f"/dev/shm/{layer}" for layer in ("lowerdir", "upperdir", "workdir")}
    for path in layers.values():
        os.mkdir(path)
    options = ",".join(map("=".join, layers.items())).encode()
    mount = ctypes.CDLL(None).mount
    return not mount(b"overlay", at.encode(), b"overlay", ctypes.c_ulong(0), options)


def on_overlay(fork, function, at):
    def mounted():
        if not mount_overlay(at):
            return False
        function()
        return True

    if not with_own_tmpfs(fork, mounted):
        pytest.skip("cannot mount an overlay")


def test_a_read_lock_on_the_segment_does_not_make_the_living_look_dead(segment, name, fork):
    lock = segment.mutex("m", on_owner_death=ignore_death)
    reader = fork(share_whole_file, shm_path(name))
    reader.receive()
    holder = start_holder(fork, lock)  # its pin comes after the reader's lock
    assert not is_free(fork, lock)
    holder.kill()
    finish(reader)
    assert is_told(lock)


def test_a_file_whose_claims_a_read_lock_would_hide_is_refused(segment, fork):
    with open("data", "wb") as file:
        file.write(bytes(8))
    reader = fork(share_whole_file, "data")
    reader.receive()
    with pytest.raises(ValueError, match="fcntl lock with no end"):
        segment.map_file("data")
    finish(reader)
    segment.map_file("data").close()


def test_a_file_on_overlayfs_works_through_one_segment_at_a_time(fork):
    def use(child, name):
        with lwshm.Segment(name) as segment:
            try:
                segment.map_file("merged/data")
            except ValueError as error:
                return str(error)
        return None

    def check():
        with lwshm.Segment("first") as segment:
            before = descriptors()
            with segment.map_file("merged/data", 8):
                # A new interpreter, since a fork would know of the claim without asking the kernel.
                source = "import lwshm; lwshm.Segment('second').map_file('merged/data')"
                rival = subprocess.run([sys.executable, "-c", source], capture_output=True)
                assert b"in use through segment 'first'" in rival.stderr
            assert descriptors() == before
            assert fork(use, "second").result() is None

    os.mkdir("merged")
    on_overlay(fork, check, "merged")


def test_a_dev_shm_on_overlayfs_is_refused_and_stays_empty(fork):
    def check():
        with pytest.raises(lwshm.LwshmError, match="overlayfs"):
            lwshm.Segment("s")
        assert not os.listdir("/dev/shm")

    on_overlay(fork, check, "/dev/shm")


def test_a_missing_proc_is_named(name, fork):
    def check():
        with pytest.raises(lwshm.LwshmError, match="needs /proc"):
            lwshm.Segment(name)

    with_own_tmpfs(fork, check, at="/proc")


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_a_region_made_after_dropping_privileges_says_why_it_cannot_be(segment, fork):
    def drop(child):
        memory = segment.buffer("b", 8)
        os.setuid(NOBODY)
        with pytest.raises(PermissionError, match="before dropping privileges"):
            segment.region(memory)
        with segment.mutex("m"):
            pass

    fork(drop).result()


def test_a_child_works_though_a_signal_cut_its_forks_wait_short(segment, fork):
    lock = segment.mutex("m")

    def interrupted(child):
        holding, begun, forked = threading.Event(), {}, threading.Event()

        def keep_forks_waiting():
            with forks.no_fork():
                holding.set()
                wait_until(lambda: signal.pthread_kill(main, signal.SIGUSR1) or forked.is_set())

        def interrupt(number, frame):
            if begun.pop("fork", False):
                raise KeyboardInterrupt

        main = threading.get_ident()
        sys.unraisablehook = lambda _: None
        signal.signal(signal.SIGUSR1, interrupt)
        # Built in, so that the handler's next chance to run is in the wait.
        os.register_at_fork(before=functools.partial(begun.update, fork=True))
        threading.Thread(target=keep_forks_waiting).start()
        holding.wait()
        grandchild = fork(lambda _: try_lock(lock))
        forked.set()
        try:
            return grandchild.result()
        finally:
            grandchild.end()

    assert fork(interrupted).result()


def test_collecting_a_temporary_segment_does_not_deadlock_with_a_fork(fork):
    def check():
        gc.disable()
        cycle = [lwshm.Segment()]
        cycle.append(cycle)
        del cycle
        with forks.no_fork():  # as a fork has it, while its next hook awaits the collector's thread
            in_thread(gc.collect).result(PATIENCE)
        lwshm.Segment().close()
        assert not os.listdir("/dev/shm")

    with_own_tmpfs(fork, check)


def test_a_finalizer_that_closes_a_pickled_segment_does_not_deadlock_with_a_fork(fork):
    def check():
        segment = lwshm.Segment()
        pickle.dumps(segment)
        with forks.no_fork():
            in_thread(segment.close).result(PATIENCE)
        lwshm.Segment().close()
        assert not os.listdir("/dev/shm")

    with_own_tmpfs(fork, check)


def test_run_prefers_a_script_without_an_interpreter_line_to_a_later_program(name, tmp_path):
    script = tmp_path / "true"
    script.write_text("echo the script\n")
    script.chmod(0o755)
    ran = subprocess.run(
        [sys.executable, "-m", "lwshm", "run", name, "m", "true"],
        env={**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"},
        capture_output=True,
    )
    assert ran.stdout == b"the script\n"
