"""Every byte of the stored format: the segment, the lock words and the kernel's byte locks.

Integers are unsigned and in the host's byte order. The build turns the integer constants and the
functions of this file into C, so each function is one expression over non-negative integers.
"""

FORMAT = 1

# ---- The segment ------------------------------------------------------------------------------
# header | region table | name roots | slots | heap (grows; nothing in it moves or is freed)

MAGIC = b"\x89lwshm\r\n"
MAGIC_UNFINISHED = b"\x89lwshm.."  # stands in MAGIC's place until the segment is whole
# magic, format, max_waiters, identity, flags, libc; then the CRC-32 of all but the magic.
# Every later format keeps the first two fields where they are.
HEADER_STRUCT = "=8sIIQI32sI"
FLAG_TEMPORARY = 1

HEAP_TOP = 64  # u64: offset of the first byte not yet allocated
LAST_PROCESS = 72  # u64: the last process number given out; none is given twice
SLOTS_USED = 80  # u64: no slot with a higher id has ever been claimed
CATALOGUE_LOCK = 96  # a mutex word, held while adding a name or a region
BOOT = 104  # u64: in a segment on disk, the digest of the boot id under which it was last opened
LAST_TICKET = 128  # u64, in a cache line of its own: its low bits are the last ticket or receipt

# In a cache line that is seldom written:
TRACE_UNTIL = 192  # u64: 0, or until when acquires note their lines, on the clock of SLOT_SINCE
STACKS_UNTIL = 200  # u64: likewise, their whole stacks
HISTORY = 208  # u64: a link to the history, or 0

# Hints, each a u64 that a lock finds by `hint_hash`. Any value is safe, and costs only time.
PACES = 1024  # see make_pace
PACE_COUNT, PACES_PER_LOCK = 256, 4  # a lock's is among that many neighbours
FRONTS = 3072  # see make_front
WATCHES = 3584  # until when a waiter far back watches the holder, and its id, as in SLOT_SINCE
FRONT_COUNT = 64  # and as many watches

REGION_TABLE = 4096  # u64 per region number: offset of its entry, or 0. Filled without gaps
MAX_REGIONS = 4095  # region 0 is the segment itself
REGION_ENTRY_STRUCT = "=QQH1006s"  # device, inode, length of the path, the path's end

NAME_ROOTS = REGION_TABLE + 8 * (MAX_REGIONS + 1)  # u64 per root: offset of a name entry, or 0
NAME_ROOT_BITS = 14
# Names form a trie over the 8-byte BLAKE2b of their UTF-8, read little-endian: the low bits pick
# the root and each further two pick a child. An entry is four u64 child offsets, then these fields,
# then the name, then the payload (lock words or user data) at the next multiple of 8 if it is
# that small, or else of HEAP_ALIGNMENT.
NAME_CHILDREN = 4
NAME_ENTRY_STRUCT = "=IBBBxQ"  # CRC-32 of the rest and the name, kind, is array, name length, count
MAX_NAME_BYTES = 255

SLOTS = NAME_ROOTS + (8 << NAME_ROOT_BITS)  # the slot with id 1; id 0 means nobody
SLOT_SIZE = 256
MAX_WAITERS = 65_500  # the ids above are the reserved values of a lock word's fields
HEAP_ALIGNMENT = 64


def hint_hash(key: int) -> int:
    return ((key >> 8) * 0x9E37_79B9_7F4A_7C15 & WORD_MASK) >> 32


# pace: the low bits of the lock's hash 20 | until when it has credit 44, in units of 1,024 ns.
PACE_TIME_MASK = (1 << 44) - 1


def make_pace(hashed: int, time: int) -> int:
    return (hashed & 0xF_FFFF) << 44 | time >> 10 & PACE_TIME_MASK


def is_pace_of(pace: int, hashed: int) -> bool:
    return pace >> 44 == hashed & 0xF_FFFF


def pace_after(pace: int, time: int) -> int:
    """How long after this time its credit ends. One that has ended gives a huge number."""
    return (pace + PACE_TIME_MASK + 1 - (time >> 10 & PACE_TIME_MASK) & PACE_TIME_MASK) << 10


# front: a count of changes 48 | the first waiter of a long queue, or 0, 16.
def next_front(front: int, slot_id: int) -> int:
    return ((front >> 16) + 1 << 16 | slot_id) & WORD_MASK


def id_in_front(front: int) -> int:
    return front & 0xFFFF


def slot_offset(slot_id: int) -> int:
    return SLOTS + (slot_id - 1) * SLOT_SIZE


def heap_offset(max_waiters: int) -> int:
    return SLOTS + max_waiters * SLOT_SIZE


# ---- A slot: the paper's waiter, and a tag for each lock that its thread holds ---------------
# Each field is a u64 unless said otherwise. Bytes not listed are zero.

SLOT_OWNER = 0  # see make_owner; 0 is a free slot
SLOT_PLACE = 8  # see make_place; 0 while it waits for nothing
SLOT_WANTS = 16  # as a tag, the lock and the mode awaited, with a stage of its own
SLOT_GUARD = 24  # key of the lock that this waiter is repairing or breaking a cycle at, or 0
SLOT_TAGS_USED = 32  # see make_tags_used
SLOT_PAGES = 40  # offset of the first page of further tags, or 0
SLOT_SINCE = 48  # when the wait began: see make_since
SLOT_APP_DATA = 56  # signed
SIGN_BIT = 1 << 63
SLOT_EVENT = 64  # a process-shared sem_t of 32 bytes
SLOT_DOORBELL = 96  # id of the slot whose event wakes this one
SLOT_HOLDER = 104  # id of the slot whose tags this one's waits turn into
SLOT_PID = 112  # see make_pid; only ever shown, never trusted
SLOT_STALLS = 120  # what a wait with no time limit keeps from running; 0 for any other wait
STALLS_TASK = 1
STALLS_THREAD = 2  # and so all its tasks
SLOT_RUNG = 128  # 1 from a wake until the waiter looks, or 2 while a patient one spins
# For the primitives that users build; the built-in ones never touch these:
SLOT_USER_NEXT = 136
SLOT_USER_PREV = 144
SLOT_USER_SIGNALS = 152  # not yet waited for
SLOT_USER_EVENT = 160  # a sem_t, posted with each signal
SLOT_TAGS = 192  # the first INLINE_TAGS tags
INLINE_TAGS = 8

PAGE_SIZE = 4096  # a page of tags stays with its slot for good
PAGE_NEXT = 0  # offset of the next page, or 0
PAGE_STAMP = 8  # see page_stamp
PAGE_TAGS = 16
TAGS_PER_PAGE = (PAGE_SIZE - PAGE_TAGS) // 8
MAX_HOLDS = 1_000_000


# tags used: a range of sorted pages, by its first 16 and its end 16 | the position from which on
# tags are zero 32. In a sorted page, the tags that are not zero have rising keys. A version that
# does not know of them reads too high a position, and so scans all the pages.
def make_tags_used(first_sorted: int, end_sorted: int, positions: int) -> int:
    return first_sorted << 48 | end_sorted << 32 | positions


def positions_in(tags_used: int) -> int:
    return tags_used & 0xFFFF_FFFF


def with_positions(tags_used: int, positions: int) -> int:
    return tags_used >> 32 << 32 | positions


def is_sorted(tags_used: int, page_number: int) -> bool:
    return tags_used >> 48 <= page_number < tags_used >> 32 & 0xFFFF


def first_position(page_number: int) -> int:
    """Among the tags of its slot."""
    return INLINE_TAGS + page_number * TAGS_PER_PAGE


def page_stamp(slot_id: int, page_number: int) -> int:
    """Marks a page as this slot's, so that a damaged link is never followed into other data."""
    return 0x6C77_0000_0000_0000 | page_number << 16 | slot_id


# owner: process number 40 | thread id 23 | ready 1. A slot that is not ready is being wiped.
OWNER_READY = 1
PROCESS_MASK = (1 << 40) - 1


def make_owner(process: int, tid: int) -> int:
    return process << 24 | (tid & 0x7F_FFFF) << 1


def without_tid(owner: int) -> int:
    """That of a slot whose holds belong to no thread."""
    return owner >> 24 << 24 | owner & OWNER_READY


def process_of(owner: int) -> int:
    return owner >> 24


def tid_of(owner: int) -> int:
    return owner >> 1 & 0x7F_FFFF


# pid: inode number of the owner's PID namespace, or 0 if unknown, 32 | its pid there 32.


def make_pid(namespace: int, pid: int) -> int:
    return (namespace & 0xFFFF_FFFF) << 32 | pid


def namespace_of(pid_field: int) -> int:
    return pid_field >> 32


def pid_of(pid_field: int) -> int:
    return pid_field & 0xFFFF_FFFF


# since: ns of CLOCK_MONOTONIC, outside every time namespace. Its low 17 bits are hints in place of
# time: DOZING 1 | the waiter that has joined behind this one 16.
DOZING = 1 << 16  # its sleeps were long from the start


def make_since(time: int) -> int:
    return time >> 17 << 17


def with_behind(since: int, slot_id: int) -> int:
    return since >> 16 << 16 | slot_id


def behind_in(since: int) -> int:
    return since & 0xFFFF


# place: ticket 44 | id of the waiter in front 16 | phase 4. One word, so that a late edit of the
# link cannot land on the slot's next wait.
JOINING = 1  # perhaps linked already, but not yet owed a turn
WAITING = 2
CHOSEN = 3  # by a releaser's policy, to go first; on a condition, notified
HELD_BACK = 4  # first in line, but a releaser's function is still choosing
TICKET_MASK = (1 << 44) - 1


def make_place(ticket: int, next_id: int, phase: int) -> int:
    return ticket << 20 | next_id << 4 | phase


def ticket_of(place: int) -> int:
    return place >> 20


def next_of(place: int) -> int:
    return place >> 4 & 0xFFFF


def phase_of(place: int) -> int:
    return place & 0xF


def with_next(place: int, next_id: int) -> int:
    return make_place(ticket_of(place), next_id, phase_of(place))


def with_phase(place: int, phase: int) -> int:
    return make_place(ticket_of(place), next_of(place), phase)


def is_earlier(ticket: int, other: int) -> bool:
    """Tickets wrap, so the earlier is the one less than half a turn behind."""
    return 0 < (other - ticket) & TICKET_MASK <= TICKET_MASK >> 1


# tag: region 12 | offset in the region's file 44 | kind 4 | mode 2 | stage 2.
# A lock's key is its tag with neither mode nor stage.
MAX_OFFSET = (1 << 44) - 1
KIND_MUTEX = 1
KIND_RWLOCK = 2
KIND_MUTEX_2 = 3
KIND_MUTEX_1 = 4
KIND_CONDITION = 5
KIND_SEMAPHORE = 6
KIND_MONITOR = 7  # its mutex; a condition's word follows it
KIND_EVENT = 8
KIND_BARRIER = 9
KIND_PROCESS_LOCK = 10  # `sync.Lock`
KIND_PIN = 11  # a tag that keeps a key bound to its word; see make_pin
# In name entries only:
KIND_BUFFER = 16
KIND_CELLS = 17
KIND_LIST = 18
KIND_TABLE = 19
KIND_KEYED_MUTEXES = 20
KIND_KEYED_RWLOCKS = 21
NOTIFICATION = 0  # only ever awaited
READ = 1  # or a semaphore's permit, or an arrival at a barrier
WRITE = 2
UPGRADE = 3  # only ever awaited
STEPPING = 1  # just before or after the CAS that enters or leaves: the word may or may not count it
HELD = 2  # the word counts it
# The stages of SLOT_WANTS, besides 0:
OUT_OF_TURN = 1  # it may enter a shared lock without waiting for its turn
PATIENT = 2  # it has no place yet


def make_key(region: int, offset: int, kind: int) -> int:
    return region << 52 | offset << 8 | kind << 4


def key_plus(key: int, distance: int) -> int:
    return key + (distance << 8)


def make_tag(key: int, mode: int, stage: int) -> int:
    return key | mode << 2 | stage


def key_of(tag: int) -> int:
    return tag >> 4 << 4


def region_of(tag: int) -> int:
    return tag >> 52


def offset_of(tag: int) -> int:
    return tag >> 8 & MAX_OFFSET


def kind_of(tag: int) -> int:
    return tag >> 4 & 0xF


def mode_of(tag: int) -> int:
    return tag >> 2 & 3


def stage_of(tag: int) -> int:
    return tag & 3


def same_word(tag: int, other: int) -> bool:
    return tag >> 8 == other >> 8


# ---- Lock words -------------------------------------------------------------------------------
# Zero is a free lock. Every word is a state above a tail:
#   mutex, read-write lock (u32)  state 16 | tail 16
#   condition (u32)               zero 16 | tail 16
#   semaphore (u64)               free permits 32 | lent permits 16 | tail 16
#   small mutex (u16, u8)         state 2 | tail 14 or 6
#   event (u64)                   sets and clears so far 48 | tail 16; an odd number is set
#   barrier (u64)                 zero 13 | broken 1 | round 2 | parties 16 | arrived 16 | tail 16
#   process lock (u64)            zero 7 | 1 | process number 40 | tail 16; or FREE or NOTICE
# A monitor is a mutex and then a condition. A named condition is followed by a mutex of its own.

WORD_SIZE = 4
MAX_WAITERS_FOR_ONE_BYTE = 127

# The tail is 0 for an empty queue, the id of the newest waiter, or one of three marks. Under a
# mark, the waiters are found by scanning the slots.
UNLINKED = 0xFFFD
LINKING = 0xFFFE  # someone is rebuilding the list, and nobody has joined or left since it began
FROZEN = 0xFFFF  # someone is recounting the holders, and nobody has entered since it began

# The queue is empty, but a patient waiter sleeps until a release. To version 0.1.0, this is an id
# that leads nowhere, and so a broken list. A small mutex has UNLINKED in its place.
PARKED = 0xFFFC

# The state of a mutex is its owner's id; that of a read-write lock is its count of readers or
# WRITER. Both have:
FREE = 0
NOTICE = 0xFFFF  # free, but the last exclusive holder died
WRITER = 0xFFFE
MAX_READERS = MAX_WAITERS
BLOCKED = (1 << 64) - 1  # never stored: stands for a state that cannot be reached now


def make_word(state: int, tail: int) -> int:
    return state << 16 | tail


def state_of(word: int) -> int:
    return word >> 16


def tail_of(word: int) -> int:
    return word & 0xFFFF


def with_state(word: int, state: int) -> int:
    return make_word(state, tail_of(word))


def with_tail(word: int, tail: int) -> int:
    return make_word(state_of(word), tail)


def has_queue(word: int) -> bool:
    """Whether it may have, that is."""
    return tail_of(word) != 0 and tail_of(word) != PARKED


def is_mark(tail: int) -> bool:
    return tail >= UNLINKED


# A small mutex keeps the low bits of each field, so its states are FREE, WRITER and NOTICE, and its
# three highest tails are the marks. A waiter whose id does not fit leaves the queue UNLINKED.


def tail_bits(size: int) -> int:
    return 16 if size >= WORD_SIZE else 8 * size - 2


def tail_mask(size: int) -> int:
    return (1 << tail_bits(size)) - 1


def can_be_tail(slot_id: int, size: int) -> bool:
    return slot_id < UNLINKED & tail_mask(size)


def narrow(word: int, size: int) -> int:
    """As it is stored."""
    return (
        word
        if size >= WORD_SIZE
        else (state_of(word) & 3) << tail_bits(size) | word & tail_mask(size)
    )


def widen(stored: int, size: int) -> int:
    """As the protocol reads it."""
    return (
        stored
        if size >= WORD_SIZE
        else make_word(
            widen_field(stored >> tail_bits(size), 3, WRITER),
            widen_field(stored & tail_mask(size), tail_mask(size), UNLINKED),
        )
    )


def widen_field(field: int, mask: int, least_reserved: int) -> int:
    return field if field < least_reserved & mask else field | 0xFFFF ^ mask


MAX_FREE_PERMITS = (1 << 31) - 1
MAX_LENT_PERMITS = MAX_READERS


def make_permits(free: int, lent: int) -> int:
    return free << 16 | lent


def free_of(state: int) -> int:
    return state >> 16


def lent_of(state: int) -> int:
    return state & 0xFFFF


EVENT_MASK = (1 << 48) - 1

# A barrier's round:
FILLING = 0
FULL = 1  # the last to arrive has yet to open it
PASSING = 2  # the parties are leaving, and newcomers wait for that
RESETTING = 3  # likewise, but they have not passed
BROKEN = 1 << 34


def make_barrier(round_: int, parties: int, arrived: int) -> int:
    return round_ << 32 | parties << 16 | arrived


def round_of(state: int) -> int:
    return state >> 32 & 3


def parties_of(state: int) -> int:
    return state >> 16 & 0xFFFF


def arrived_of(state: int) -> int:
    return state & 0xFFFF


def taken_by(process: int) -> int:
    """A process lock's state."""
    return PROCESS_MASK + 1 | process


# ---- The cells of `lwshm.sync` ----------------------------------------------------------------
# Its locks have no names. Each is a u64 cell of a block, which is an entry of KIND_CELLS named
# "sync-N", for N from 0 without gaps. Cell 0 counts how often the block has been given out.
# Buffers named "receipts-N" hold FIRST_RECEIPTS << N u64 each: 0, or a pickle not yet loaded.

CELL_SIZE = 8
CELLS_PER_BLOCK = 4096
MAX_BLOCKS = 1 << 16
FIRST_RECEIPTS = 512


def make_receipt(serial: int, block: int) -> int:
    return (serial & TICKET_MASK) << 17 | block << 1 | 1


def block_of(receipt: int) -> int:
    return receipt >> 1 & MAX_BLOCKS - 1


# ---- The linked list and the hash table -------------------------------------------------------
# list   tallies | marks | head | nodes 1 to capacity | tail; the two ends are laid out as nodes
# table  tallies | marks | buckets 0 to capacity - 1 | nodes 1 to capacity
# All zero is an empty structure. Bytes not listed are zero.

# The count of its name entry: capacity 28 | key size, or 0 in a list, 12 | item or value size 24.
MAX_CAPACITY = 250_000_000
MAX_KEY_SIZE = (1 << 12) - 1
MAX_ITEM_SIZE = (1 << 24) - 1


def make_sizes(capacity: int, key_size: int, item_size: int) -> int:
    return capacity << 36 | key_size << 24 | item_size


def capacity_of(sizes: int) -> int:
    return sizes >> 36


def key_size_of(sizes: int) -> int:
    return sizes >> 24 & MAX_KEY_SIZE


def item_size_of(sizes: int) -> int:
    return sizes & MAX_ITEM_SIZE


TALLY_ADDED = 0  # u64; see make_tally
LAST_BIRTH = 8  # u64, in a list: its low bits are the last birth number drawn
TALLY_REMOVED = 64  # u64, in a cache line of its own
MARKS = 128  # u64s with a bit for each node, from the lowest. A marked node is present
MARKS_PER_WORD = 64
WORD_MASK = (1 << 64) - 1


def marks_end(sizes: int) -> int:
    """They fill whole cache lines."""
    return MARKS + (capacity_of(sizes) + 511 >> 9 << 6)


# tally: additions, or removals, so far 36 | the node of the latest, or 0, 28.
TOTAL_MASK = (1 << 36) - 1


def make_tally(total: int, node: int) -> int:
    return (total & TOTAL_MASK) << 28 | node


def total_of(tally: int) -> int:
    return tally >> 28


def node_of(tally: int) -> int:
    return tally & 0xFFF_FFFF


# Every node begins with:
NODE_STATUS = 0  # u64; see make_status
NODE_HOME = 8  # u32: 0 if free, or 1 + the number of the lock under which it last came or went
NODE_NEXT = 12  # u32: a node, or 0 for the list's tail or the chain's end
NODE_LENGTH = 16  # u32: of its item or key

# status: zero 26 | total 36 | standing 2. ADDING and REMOVING have taken effect if, and only if,
# their tally has this total and this node. The other two have no total.
ABSENT = 0
PRESENT = 1
ADDING = 2
REMOVING = 3


def make_status(tally: int, standing: int) -> int:
    return total_of(tally) << 2 | standing


def standing_in(status: int) -> int:
    return status & 3


# A list's node goes on with:
LIST_LOCK = 20  # a mutex word, which has the node's number
LIST_SERIAL = 24  # u64; see make_serial
LIST_PREV = 32  # u32: a node, or 0 for the head
LIST_ITEM = 36
HEAD = 0  # the tail's number is capacity + 1

# serial: birth number 62 | BORN_LAST 1 | BORN_FIRST 1. Those of the two ends are 0.
BIRTH_MASK = (1 << 62) - 1
BORN_FIRST = 1  # it was put next to the head
BORN_LAST = 2


def make_serial(birth: int, ends: int) -> int:
    return (birth & BIRTH_MASK) << 2 | ends


def birth_of(serial: int) -> int:
    return serial >> 2


def list_stride(sizes: int) -> int:
    return LIST_ITEM + item_size_of(sizes) + 7 >> 3 << 3


def list_bytes(sizes: int) -> int:
    return marks_end(sizes) + (capacity_of(sizes) + 2) * list_stride(sizes)


BUCKET_LOCK = 0  # a read-write lock's word, which has the bucket's number
BUCKET_FIRST = 4  # u32: a node, or 0
BUCKET_SIZE = 8

# A table's node goes on with:
TABLE_VALUE = 20  # u32: zero 7 | length of the value 24 | the side that holds it 1
TABLE_KEY = 24  # room for a key, and then two sides, each with room for a value


def make_value(length: int, side: int) -> int:
    return length << 1 | side


def length_of(value_field: int) -> int:
    return value_field >> 1


def side_in(value_field: int) -> int:
    return value_field & 1


def side_offset(sizes: int, side: int) -> int:
    return TABLE_KEY + key_size_of(sizes) + side * item_size_of(sizes)


def table_stride(sizes: int) -> int:
    return side_offset(sizes, 2) + 7 >> 3 << 3


def buckets_end(sizes: int) -> int:
    return marks_end(sizes) + capacity_of(sizes) * BUCKET_SIZE


def table_bytes(sizes: int) -> int:
    return buckets_end(sizes) + capacity_of(sizes) * table_stride(sizes)


# A key's digest is its 64-bit FNV-1a.
EMPTY_DIGEST = 0xCBF2_9CE4_8422_2325


def digest_with(digest: int, byte: int) -> int:
    return (digest ^ byte) * 0x100_0000_01B3 & WORD_MASK


def bucket_of(digest: int, buckets: int) -> int:
    """Mixed once more, since the last byte hardly reaches FNV's high bits, and then scaled."""
    return (((digest ^ digest >> 32) * 0x9E37_79B9_7F4A_7C15 & WORD_MASK) >> 32) * buckets >> 32


# ---- Keyed locks ------------------------------------------------------------------------------
# A table is a header, and levels in the heap, each with four times the buckets of the last. A key
# has one bucket in each level. A bucket has WAYS entries. A level has all their controls, and
# then all their records.

TABLE_SEED = 0  # random
TABLE_FORGOTTEN = 8  # offset of FORGOTTEN_BYTES of bits for notices that lost their entries, or 0
TABLE_NOWHERE = 16  # a lock word that nobody takes: that of every key with no entry
TABLE_LEVELS = 32  # u64 per level: the offset of its block, or 0. Filled without gaps
KEY_TABLE_SIZE = 128
MAX_KEY_LEVELS = 10
WAYS = 8
FORGOTTEN_BYTES = 1 << 17


def buckets_in(level: int) -> int:
    return 64 << 2 * level


def controls_bytes(level: int) -> int:
    return 8 * WAYS * buckets_in(level)


def level_bytes(level: int) -> int:
    return (8 + KEY_RECORD_SIZE) * WAYS * buckets_in(level)


def mixed(hashed: int) -> int:
    return (hashed ^ hashed >> 32) * 0x9E37_79B9_7F4A_7C15 & WORD_MASK


def bucket_in_level(hashed: int, level: int) -> int:
    """Keys that meet in one level are scattered in the next."""
    return (hashed * (2 * level + 1) & WORD_MASK) >> 58 - 2 * level


def forgotten_offset(hashed: int) -> int:
    return (hashed >> 26 & (FORGOTTEN_BYTES >> 3) - 1) << 3


def forgotten_bit(hashed: int) -> int:
    return 0x8000_0000_0000_0000 >> (hashed >> 20 & 63)


# control (u64): fingerprint 14 | stage 2 | pins 16 | the lock word 32. The first two are its mark.
UNBOUND = 0
CLAIMED = 1  # its record is being written
BOUND = 2
# Pins are 0, one of these, or the id of a slot that is sweeping the entry.
ONE_PIN = 0xFFFE
MANY_PINS = 0xFFFF  # some or all of which may have gone


def fingerprint_of(hashed: int) -> int:
    return hashed >> 6 & 0x3FFF


def fingerprint_in(control: int) -> int:
    return control >> 50


def make_key_mark(hashed: int, stage: int) -> int:
    return fingerprint_of(hashed) << 2 | stage


def stage_in(mark: int) -> int:
    return mark & 3


def make_control(mark: int, pins: int, word: int) -> int:
    return mark << 48 | pins << 32 | word


def mark_in(control: int) -> int:
    return control >> 48


def pins_in(control: int) -> int:
    return control >> 32 & 0xFFFF


def word_in(control: int) -> int:
    return control & 0xFFFF_FFFF


def with_mark(control: int, mark: int) -> int:
    return make_control(mark, pins_in(control), word_in(control))


def with_pins(control: int, pins: int) -> int:
    return make_control(mark_in(control), pins, word_in(control))


def is_idle(control: int) -> bool:
    return pins_in(control) == 0 and word_in(control) == 0


def make_pin(entry: int) -> int:
    """It names the control's upper half, so that no census of the lock word counts it."""
    return make_tag(make_key(0, entry + WORD_SIZE, KIND_PIN), NOTIFICATION, STEPPING)


def entry_of(offset: int) -> int:
    """From the offset in a pin, or in a tag on the word."""
    return offset >> 3 << 3


# record: a u64 of form 8 | length 8, and then the key's bytes. A long key has its first KEY_PREFIX
# bytes, and then its BLAKE2b of 32 bytes.
KEY_RECORD_SIZE = 120
KEY_ROOM = 112
KEY_PREFIX = 80
KEY_STR = 1  # in UTF-8, lone surrogates included
KEY_BYTES = 2
KEY_INT = 3  # in lower-case hexadecimal, with any minus sign
KEY_IS_LONG = 4


def record_of(block: int, level: int, entry: int) -> int:
    """Of an entry in the level that begins at this offset."""
    return block + controls_bytes(level) + KEY_RECORD_SIZE * (entry - block >> 3)


def make_key_header(form: int, length: int) -> int:
    return form << 8 | length


def form_in(header: int) -> int:
    return header >> 8 & 0xFF


def key_length_in(header: int) -> int:
    return header & 0xFF if header & 0xFF < KEY_ROOM else KEY_ROOM


# ---- The history ------------------------------------------------------------------------------
# Only ever shown, never trusted: a version need not keep it, and any value is safe. Fields are u64.
# A link is the offset of a block of the heap that begins with the link's seal.


def seal_of(link: int) -> int:
    return 0x6C68_0000_0000_0000 | link


BLOCK_START = 64  # of what a block has besides its seal and its own links


# A text is a cell that begins with its number 32 | its length 32. The number is its CRC-32, or 1.
def make_text_header(number: int, length: int) -> int:
    return number << 32 | length


TEXT_WAYS = 8  # in a table of texts, one lies in so many cells, from its number modulo their count

HISTORY_LINES = 8  # a link to a table of texts: FILE:LINE
LINE_CELLS, LINE_SIZE = 1024, 256
HISTORY_STACKS = 16  # a link to another: frames, from the outermost, with a NUL between them
STACK_CELLS, STACK_SIZE = 256, 2048
HISTORY_TICKETS = 64  # for each ring, how many events have been begun in it
HISTORY_WILL_COUNT = 128
HISTORY_OTHERS = 192  # the row of all the groups that have none
HISTORY_GROUPS = 256
GROUP_ROWS = 2048
HISTORY_MEMBERS = HISTORY_GROUPS + 64 * GROUP_ROWS
MEMBER_ROWS = 256
HISTORY_MEMBER_TEXTS = (
    HISTORY_MEMBERS + 64 * MEMBER_ROWS
)  # one for each row: id, group, key, suffix
MEMBER_TEXT_SIZE = 192
HISTORY_PATHS = HISTORY_MEMBER_TEXTS + MEMBER_TEXT_SIZE * MEMBER_ROWS  # a table of texts
PATH_CELLS, PATH_SIZE = 128, 256
HISTORY_GRIDS = HISTORY_PATHS + PATH_SIZE * PATH_CELLS  # another; see LOCK_GRID_STRUCT
LOCK_GRID_CELLS, LOCK_GRID_SIZE = 64, 320
HISTORY_WILLS = HISTORY_GRIDS + LOCK_GRID_SIZE * LOCK_GRID_CELLS
WILLS, WILL_SIZE = 128, 32
HISTORY_TAKERS = HISTORY_WILLS + WILL_SIZE * WILLS
TAKERS, TAKER_SIZE = 512, 64
HISTORY_EVENTS = HISTORY_TAKERS + TAKER_SIZE * TAKERS
EVENT_SIZE = 384
HISTORY_SHEETS = HISTORY_EVENTS + EVENT_SIZE * 256  # a link for every SHEETS_PER_BLOCK slots
SHEETS_PER_BLOCK = 16


def history_bytes(max_waiters: int) -> int:
    return HISTORY_SHEETS + 8 * ((max_waiters + SHEETS_PER_BLOCK - 1) // SHEETS_PER_BLOCK)


# A row adds up the waits for a group of locks, or for one member of a group. Times are in ns.
ROW_ID = 0  # a group's is the key of its first lock, or `file_group`; 0 if the row is unused
ROW_CREDIT = 8  # the waiting of others that have had this row, or have tried for it
ROW_WAITS = 16
ROW_TOTAL = 24
ROW_LONGEST = 32
ROW_TIMEOUTS = 40
ROW_DEADLOCKS = 48
ROW_DEATHS = 56
ROW_SIZE = 64
ROW_WAYS = 16  # it lies in so many rows, from `first_row` of its group


def file_group(path_number: int) -> int:
    return path_number << 1 | 1


def first_row(group: int) -> int:
    return mixed(mixed(group)) >> 40


# The first lock's key, stride, count, the first one's index, the count of the whole array, and the
# CRC-32 of the region's entry; then the path of the data.
LOCK_GRID_STRUCT = "=6Q"

# A will says whose holds were wiped from a slot.
WILL_FIRST = 0  # the lowest of their keys, or 0
WILL_LAST = 8
WILL_ESTATE = 16  # how many of them are yet to be found 32 | the pid 32
WILL_DEATH = 24  # as in EVENT_DEATH

# A taker says since when a process has had a `sync.Lock`, if that lock's word still names it.
TAKER_PROCESS = 0
TAKER_PID = 8
TAKER_CLOCK = 16  # as SHEET_CLOCK
TAKER_OFFSET = 24  # of the word
TAKER_STAMP = 32
TAKER_THREAD = 48

# An event lies in its ring at its ticket modulo the ring's length.
DEATHS, DEADLOCKS, TIMEOUTS, LONG_WAITS = 0, 1, 2, 3  # the rings. Rollbacks go with the deaths
ROLLBACKS = 4
EVENT_TICKET = 0
EVENT_DEATH = 8  # the same for all the events that one death causes
EVENT_WAITED = 16  # in ns, so far
EVENT_MORE = 24  # further locks of that death, which have no event
EVENT_TEXT = 32
# Its ticket, the time in ns since 1970, the lock's key, its own kind, the pid, and the number of
# other pids; then those in 4 bytes each; then the lock's name, unless the key tells it.
EVENT_STRUCT = "=3QBIB"


def ring_start(ring: int) -> int:
    return 0 if ring == DEATHS else 128 if ring == DEADLOCKS else 64 + 48 * ring


def ring_length(ring: int) -> int:
    return ring_start(ring + 1) - ring_start(ring)


# A slot's sheet has a stamp for each of its tags, which counts while that tag says HELD.
SHEET_PROCESS = 0  # with any other than the slot's, the sheet means nothing
SHEET_CLOCK = 8  # signed: how far its stamps are ahead of the clock of SLOT_SINCE
SHEET_PAGES = 16  # a link to the leaf of the slot's first page of tags
SHEET_TASKS = 24  # a link to a text for each of the first stamps: the name of its task
TASK_TEXT_SIZE = 128
SHEET_STAMPS = 64
SHEET_SIZE = 192
SHEETS_BYTES = BLOCK_START + SHEETS_PER_BLOCK * SHEET_SIZE
LEAF_NEXT = 8  # a link
LEAF_STAMPS = 16  # a link to a stamp for each of the page's tags
LEAF_STAMP = 24  # unless its time is 0, one for all of them instead
LEAF_SIZE = 64
STAMP_TIME = 0  # when the hold began, in ns, or 0, 63 | TRACED 1
# If TRACED: the number of its line 32 | that of its stack, or 0, 32; xor `mixed` of the key.
# So a reader that has raced with the next hold finds no line, and never another lock's.
STAMP_SITE = 8
STAMP_SIZE = 16
TRACED = 1


# ---- The log of `Records` ---------------------------------------------------------------------
# A file of its own: a header, and then a heap as in the segment. Each list is linked from its
# newest member, and only grows. Fields are u64.

LOG_FORMAT = 1
LOG_MAGIC = b"\x89lwlog\r\n"
# magic, format, CRC-32 of the rest; inode, birth and handle of the data's file, and of the log's.
LOG_HEADER_STRUCT = "=8sII3Q3Q"
LOG_SEGMENT = 72  # the identity of the segment whose process numbers the journals have
LOG_TABLES = 80  # a list
LOG_HEAP = 128
LOG_NEXT = 0  # in each table, extent and journal

# A table has one grid: a way to cut the data into records. Record n is at n * stride + phase.
GRID_STRIDE = 8
GRID_RECORD_SIZE = 16
GRID_PHASE = 24
GRID_EXTENTS = 32  # a list
GRID_JOURNALS = 40  # a list
GRID_SIZE = 64
MAX_TABLES = 4096

# An extent has the read-write locks of consecutive records.
EXTENT_FIRST = 8
EXTENT_COUNT = 16
EXTENT_LOCKS = 64

# A journal has what one transaction has saved.
JOURNAL_CAPACITY = 8  # in entries
JOURNAL_OWNER = 16  # see make_journal_owner; 0 while it is free
JOURNAL_COUNT = 24  # of its entries 63 | OPEN 1
JOURNAL_BEGAN = 32  # as in SLOT_SINCE, but to the nanosecond 63 | the witnesses are whole 1
JOURNAL_WITNESSES = 48  # each is 1 + a record's number, or 0; and that record's checksum
WITNESSES = 5
RECENT_WITNESSES = 2  # the first so many are records of its previous transaction
WITNESSED_BYTES = 256  # of a longer record, the checksum covers so many
JOURNAL_ENTRIES = 128  # each is the record's number 63 | UNDONE 1; and its bytes, padded to 8
OPEN = 1  # its transaction has not ended, so the entries are to be undone
UNDONE = 1
NOBODY = 1  # as the owner of a journal whose transaction is lost
MAX_JOURNAL_CAPACITY = 1 << 20


def make_journal_owner(process: int, serial: int) -> int:
    """`process_of` reads it."""
    return process << 24 | serial & 0xFF_FFFF


def entry_size(record_size: int) -> int:
    return 8 + (record_size + 7 >> 3 << 3)


# ---- Open-file-description locks, each on one byte --------------------------------------------

# On the segment's file:
CREATION_BYTE = 0  # exclusive, while the segment is being made
USERS_BYTE = 1  # shared by every user; exclusive, to remove a temporary segment


def region_byte(region: int) -> int:
    """Shared by every process that uses this region number."""
    return 4096 + region


def block_byte(block: int) -> int:
    """Shared by every process that can reach a cell of this block."""
    return 0x1_0000 + block


def process_byte(process: int) -> int:
    """Held for as long as the process lives."""
    return 0x1_0000_0000 + process


LOG_CHOICES = 1 << 32  # so many bytes follow `first_log_byte`, of which a log's digest picks one


def first_log_byte(region: int, digest: int) -> int:
    """Shared by every process with `Records` in this region, whose file has this digest."""
    return 1 << 60 | region << 48 | (digest & 0xFFFF) << 32


# On a log, besides USERS_BYTE:
def view_byte(table: int, offset: int) -> int:
    """Shared, for each byte of the data that a process has mapped. Tables count from the oldest."""
    return 1 << 60 | table << 44 | offset


# On a file with lock words in it: shared by every process that uses it through one segment.
FIRST_CLAIM_BYTE = 1 << 62
IDENTITY_BITS = 61


def claim_byte(identity: int) -> int:
    return FIRST_CLAIM_BYTE + identity


# On either: exclusive, to extend it on a file system without fallocate.
GROWTH_BYTE = FIRST_CLAIM_BYTE - 1
