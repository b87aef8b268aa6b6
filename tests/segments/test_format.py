"""Stored data keeps opening: the fixtures of format 1 open whole, and its page is true."""

import fcntl
import gzip
import os
import re
import struct
from pathlib import Path

import pytest

import lwshm
from lwshm._memory import layout

from helpers import ROOT
from helpers.processes import BRIEF, is_told, shm_path
from helpers.storage import ignore_death
from helpers.strays import offset_of

TESTS = ROOT / "tests"
RECORD = 32
QUIET = {"on_owner_death": ignore_death}

pytestmark = pytest.mark.skipif(os.uname().machine != "x86_64", reason="the fixtures are x86-64's")


def stored(name):
    return gzip.decompress((TESTS / "fixtures" / "format-1" / f"{name}.gz").read_bytes())


@pytest.fixture
def old(name):
    """All who were using it are dead by now."""
    Path(shm_path(name)).write_bytes(stored("segment"))
    with lwshm.Segment(name, create=False) as segment:
        yield segment


def test_it_shows_who_held_and_awaited_what(old):
    snapshot = old.snapshot()
    assert (snapshot.format, snapshot.max_waiters) == (1, 16)
    seen = {
        re.sub(r"^/.*/", "", lock.name): (
            lock.kind,
            [party.mode for party in lock.holders],
            [party.mode for party in lock.waiters],
        )
        for lock in snapshot.locks
    }
    held = ("mutex", ["write"], [])
    assert seen == {
        **dict.fromkeys(["free", "notice", "é" * 127 + "!"], ("mutex", [], [])),
        **dict.fromkeys(["dead", "2-byte", "1-byte"], held),
        **{f"pages[{index}]": held for index in range(1, 599)},
        **{f"rows[{index}]": held for index in range(3, 15)},
        "held": ("mutex", ["write"], ["write", "write"]),
        "monitor": ("monitor", ["write"], ["write"]),
        "shelves[2]": ("rwlock", ["read"], []),
        "last permit": ("semaphore", ["permit"], ["permit"]),
        "broken": ("barrier", [], []),
        "read": ("rwlock", ["read"], ["write"]),
        "written": ("rwlock", ["write"], []),
        "permits": ("semaphore", ["permit"], []),
        "set": ("event", [], []),
        "clear": ("event", [], ["notification"]),
        "barrier": ("barrier", ["arrival"], ["notification"]),
        "condition": ("condition", [], ["notification"]),
        **{f"data.bin+{at}": ("mutex", ["write"], ["write"]) for at in (32, 128, 192)},
        "data.bin+224": ("monitor", ["write"], []),
        "data.bin+64": ("rwlock", ["read"], []),
        "data.bin+96": ("rwlock", ["write"], []),
        "data.bin+160": ("semaphore", ["permit"], []),
    }
    assert not any(party.alive for lock in snapshot.locks for party in lock.holders + lock.waiters)


def test_every_lock_is_recovered_with_the_right_notice(old):
    told = [
        *(old.mutex(name, **QUIET) for name in ("held", "dead", "notice")),
        old.mutex("2-byte", size=2, **QUIET),
        old.mutex("1-byte", size=1, **QUIET),
        old.monitor("monitor", **QUIET),
        old.rwlock("written", **QUIET).reader,
    ]
    assert all(map(is_told, told))
    assert not any(map(is_told, [*told, old.mutex("free"), old.rwlock("read").writer]))
    rows = old.mutexes("rows", 16, **QUIET)
    assert [index for index, row in enumerate(rows) if is_told(row)] == list(range(3, 15))
    pages = old.mutexes("pages", 600, size=2, **QUIET)
    assert [index for index, page in enumerate(pages) if not is_told(page)] == [0, 599]
    assert not any(is_told(shelf.writer) for shelf in old.rwlocks("shelves", 3))
    assert (old.semaphore("permits").value, old.semaphore("last permit").value) == (3, 1)
    assert (old.event("set").is_set(), old.event("clear").is_set()) == (True, False)
    assert old.barrier("barrier", 2).broken
    assert old.barrier("broken", 3).broken
    with old.condition("condition"):
        assert not old.condition("condition").wait(0)


def test_its_data_is_whole_and_it_can_grow(old):
    assert bytes(old.buffer("buffer", 100)) == bytes(range(100))
    jobs, hits = old.linked_list("list", 4, 5), old.hash_table("table", 7, 4, 6)
    jobs.append(b"four")
    assert list(jobs) == list(reversed(jobs))[::-1] == [b"one", b"", b"three", b"four"]
    hits[b"k3"] = b""
    assert [hits[b"k%d" % number] for number in range(len(hits))] == [
        *(b"old", b"old", b"old", b""),
        *(b"old", b"newest", b"old"),
    ]
    long, wide = old.linked_list("long", 600, 2), old.hash_table("wide", 600, 3, 1)
    long.append((550).to_bytes(2, "little"))
    wide[b"550"] = bytes([550 % 256])
    assert [int.from_bytes(item, "little") for item in long] == list(range(551))
    assert [wide[b"%d" % number][0] for number in range(len(wide))] == [n % 256 for n in range(551)]
    twins = ["twin4515", "twin5848", "twin8736", "twin8961"]  # these share a root of the trie
    assert [old.buffer(name, 1)[0] for name in twins] == [1, 2, 3, 4]
    assert not any(old.buffer("new", 1 << 16))
    assert bytes(old.buffer("buffer", 100)) == bytes(range(100))


def test_keys_pick_the_same_locks(old):
    rows = old.mutexes("rows", 16)
    assert [rows.for_key(key).index for key in ("a", b"b", 17, -17, "é")] == [0, 4, 9, 14, 11]


@pytest.mark.parametrize("through", ["old", "new"])
def test_the_data_file_opens_through_its_own_segment_or_another(old, through):
    Path("data.bin").write_bytes(stored("data"))
    with old if through == "old" else lwshm.Segment(max_waiters=100) as segment:
        table = segment.map_file("data.bin")
        locks = [
            table.mutex(0, **QUIET),
            table.mutex(1 * RECORD, **QUIET),
            table.rwlock(2 * RECORD, **QUIET).writer,
            table.rwlock(3 * RECORD, **QUIET).reader,
            table.mutex(4 * RECORD, size=2, **QUIET),
            table.mutex(6 * RECORD, size=1, **QUIET),
            table.monitor(7 * RECORD, **QUIET),
            table.mutex(8 * RECORD, **QUIET),
            table.rwlock(9 * RECORD, **QUIET).reader,
            table.mutex(10 * RECORD, size=2, **QUIET),
            table.mutex(11 * RECORD, size=1, **QUIET),
        ]
        assert list(map(is_told, locks)) == [False, True, False, *[True] * 8]
        assert table.semaphore(5 * RECORD).value == 2
        for record in range(12):
            assert set(table.buf[record * RECORD + 8 : (record + 1) * RECORD]) == {record + 1}


def test_a_process_of_that_release_is_seen_to_live(old, name):
    lock = old.mutex("held", **QUIET)
    with open(shm_path(name), "rb") as file:
        holder = struct.unpack_from("=H", file.read(), offset_of(old, "held") + 2)[0]
        (owner,) = struct.unpack("=Q", os.pread(file.fileno(), 8, 167_936 + 256 * (holder - 1)))
        fcntl.lockf(file, fcntl.LOCK_SH, 1, 2**32 + (owner >> 24))
        assert not lock.acquire(timeout=BRIEF)
    assert is_told(lock)


def test_a_process_of_that_release_sees_this_ones_kernel_locks(old, name):
    def locked_bytes(path):
        inode = os.stat(path).st_ino
        rows = (line.split() for line in Path("/proc/locks").read_text().splitlines())
        return {int(row[-1]) for row in rows if row[-3].endswith(f":{inode}")}

    with old.map_file("new.bin", 4) as region, region.mutex(0):
        identity, process = struct.unpack_from("=16xQ48xQ", Path(shm_path(name)).read_bytes())
        assert locked_bytes(shm_path(name)) == {1, 4096 + 1, 2**32 + process}
        assert locked_bytes("new.bin") == {2**62 + identity}


def test_what_lasts_too_briefly_for_a_fixture_keeps_its_numbers():
    assert (layout.UNLINKED, layout.LINKING, layout.FROZEN) == (0xFFFD, 0xFFFE, 0xFFFF)
    assert (layout.PARKED, layout.PATIENT, layout.DOZING) == (0xFFFC, 2, 2**16)
    assert (layout.JOINING, layout.WAITING, layout.CHOSEN, layout.HELD_BACK) == (1, 2, 3, 4)
    assert (layout.STEPPING, layout.HELD, layout.OUT_OF_TURN, layout.UPGRADE) == (1, 2, 1, 3)
    assert (layout.ABSENT, layout.PRESENT, layout.ADDING, layout.REMOVING) == (0, 1, 2, 3)
    assert (layout.FILLING, layout.FULL, layout.PASSING, layout.RESETTING) == (0, 1, 2, 3)
    assert (layout.STALLS_TASK, layout.STALLS_THREAD, layout.FLAG_TEMPORARY) == (1, 2, 1)
    assert (layout.KIND_PROCESS_LOCK, layout.KIND_CELLS) == (10, 17)
    assert (layout.taken_by(5), layout.make_receipt(3, 2)) == (2**40 + 5, 3 << 17 | 2 << 1 | 1)
    assert (layout.CREATION_BYTE, layout.GROWTH_BYTE) == (0, 2**62 - 1)
    assert layout.block_byte(2) == 65_536 + 2
    assert layout.first_log_byte(3, 0x5_0007) == 2**60 + 3 * 2**48 + 7 * 2**32
    assert (layout.view_byte(2, 9), layout.NOBODY) == (2**60 + 2 * 2**44 + 9, 1)
    assert layout.make_tags_used(1, 2, 3) == 2**48 + 2 * 2**32 + 3


def test_a_stored_log_is_applied_to_its_file(segment):
    """As the pair was when its container was killed: see fixtures/make_log.py."""
    for name, path in (("records", "records.bin"), ("log", "records.bin-lwshm")):
        Path(path).write_bytes(stored(name))
    data = segment.map_file("records.bin").buf
    whole = bytes(5) + b"".join(bytes([n % 200 + 1]) * 13 for n in range(3000)) + b"side" * 10
    assert data != whole
    segment.records(data[5:-40], size=13), segment.records(data[-40:], size=4)
    assert data == whole


@pytest.mark.parametrize("witness", [[2000], [750, 1500]])
def test_a_stored_logs_witnesses_are_heard(segment, witness):
    for name, path in (("records", "records.bin"), ("log", "records.bin-lwshm")):
        Path(path).write_bytes(stored(name))
    data = segment.map_file("records.bin").buf[5:-40]
    for number in witness:
        data[13 * number + 12] = 0
    with pytest.warns(RuntimeWarning, match="overwritten"):
        segment.records(data, size=13)


def test_a_newer_log_is_refused_by_name_and_left_alone(segment):
    newer = bytearray(stored("log"))
    struct.pack_into("=I", newer, 8, 2)
    Path("records.bin-lwshm").write_bytes(newer)
    with pytest.raises(lwshm.SegmentFormatError, match=r"lwshm' has format 2.*Upgrade"):
        segment.records(segment.map_file("records.bin", 64).buf, size=8)
    assert Path("records.bin-lwshm").read_bytes() == newer


def test_a_newer_format_is_refused_by_name_and_left_alone(name):
    newer = bytearray(stored("segment"))
    struct.pack_into("=I", newer, 8, 2)
    Path(shm_path(name)).write_bytes(newer)
    with pytest.raises(lwshm.SegmentFormatError, match=rf"{name} has format 2.*Upgrade"):
        lwshm.Segment(name)
    assert Path(shm_path(name)).read_bytes() == newer


def test_the_page_has_the_layouts_offsets():
    page = (TESTS.parent / "docs/internals/format.md").read_text()
    rows = re.findall(r"^\| ([\d,]+) \|[^`\n]*`([A-Z_]+)`", page, re.MULTILINE)
    assert {name: int(offset.replace(",", "")) for offset, name in rows} == {
        name: getattr(layout, name) for _, name in rows
    }
    parts = "SLOT_|NODE_|LIST_|TABLE_|TALLY_|GRID_|EXTENT_|JOURNAL_"
    fields = {name for name in vars(layout) if re.match(parts, name)}
    assert fields - {name for _, name in rows} == {"SLOT_SIZE", "GRID_SIZE"}
