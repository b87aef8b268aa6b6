"""Where a slot keeps its tags: a few in the slot itself, the rest in chained pages.

A tag never moves, so no scan misses one. Only a slot's owner writes them while it lives.
"""

from .._memory import layout
from .._memory.arena import Arena
from .._system import machine

EVERY_LOCK = 0


def positions_used(arena: Arena, slot_id: int) -> int:
    slot = arena.base + layout.slot_offset(slot_id)
    return min(layout.positions_in(machine.load64(slot + layout.SLOT_TAGS_USED)), layout.MAX_HOLDS)


def is_blank(arena: Arena, slot_id: int) -> bool:
    """False if it is not quick to tell."""
    used = positions_used(arena, slot_id)
    first = arena.load(layout.slot_offset(slot_id) + layout.SLOT_TAGS)
    return used == 0 or (used == 1 and not first)


def positions_of(arena: Arena, slot_id: int, found: list[int]) -> list[int]:
    """Of tags as `addresses` has given them, all in one mapping."""
    slot = arena.base + layout.slot_offset(slot_id)
    start, room, link = slot + layout.SLOT_TAGS, layout.INLINE_TAGS, slot + layout.SLOT_PAGES
    first, page_number, positions = 0, 0, []
    for address in found:
        while start and not start <= address < start + 8 * room:
            page = _follow(arena, link, slot_id, page_number)
            start, room = page + layout.PAGE_TAGS if page else 0, layout.TAGS_PER_PAGE
            first, link = layout.first_position(page_number), page + layout.PAGE_NEXT
            page_number += 1
        if start:
            positions.append(first + (address - start) // 8)
    return positions


def addresses(arena: Arena, slot_id: int, key: int) -> list[int]:
    """The slot's tags for one lock, or for EVERY_LOCK. Load each again before trusting it."""
    slot = arena.base + layout.slot_offset(slot_id)
    used = machine.load64(slot + layout.SLOT_TAGS_USED)
    left = min(layout.positions_in(used), layout.MAX_HOLDS)
    address = slot + layout.SLOT_TAGS
    room = layout.INLINE_TAGS
    link = slot + layout.SLOT_PAGES
    page_number = 0
    found = []
    while left:
        if not room:
            page = _follow(arena, link, slot_id, page_number)
            if not page:
                break
            address, room = page + layout.PAGE_TAGS, layout.TAGS_PER_PAGE
            link, page_number = page + layout.PAGE_NEXT, page_number + 1
            if key != EVERY_LOCK and layout.is_sorted(used, page_number - 1) and lacks(page, key):
                left, room = left - min(left, room), 0
                continue
        tag = machine.load64(address)
        if tag and (key == EVERY_LOCK or layout.same_word(tag, key)):
            found.append(address)
            if key != EVERY_LOCK and layout.kind_of(key) != layout.KIND_SEMAPHORE:
                break  # a thread has one tag per lock, but one per permit
        address, room, left = address + 8, room - 1, left - 1
    return found


def lacks(sorted_page: int, key: int) -> bool:
    """Of a tag that stays throughout. Its page is then sorted throughout, or not at all."""
    first = machine.load64(sorted_page + layout.PAGE_TAGS)
    last = machine.load64(sorted_page + layout.PAGE_TAGS + 8 * (layout.TAGS_PER_PAGE - 1))
    return key >> 8 < first >> 8 or (last != 0 and key >> 8 > last >> 8)


def open_position(arena: Arena, slot_id: int, position: int, pages: dict[int, int]) -> int:
    """Bring the tag at this position into every scan, and give its address.

    `pages` is the owner's own note of where its pages are.
    """
    slot = arena.base + layout.slot_offset(slot_id)
    if position < layout.INLINE_TAGS:
        address = slot + layout.SLOT_TAGS + 8 * position
    else:
        beyond = position - layout.INLINE_TAGS
        page = _own_page(arena, slot_id, beyond // layout.TAGS_PER_PAGE, pages)
        address = page + layout.PAGE_TAGS + 8 * (beyond % layout.TAGS_PER_PAGE)
    while True:  # never lowered, though a signal handler may open a later position meanwhile
        used = machine.load64(slot + layout.SLOT_TAGS_USED)
        if layout.positions_in(used) > position:
            return address
        raised = layout.with_positions(used, position + 1)
        if machine.cas64(slot + layout.SLOT_TAGS_USED, used, raised):
            return address


def wipe(arena: Arena, slot_id: int) -> None:
    slot = arena.base + layout.slot_offset(slot_id)
    used = machine.load64(slot + layout.SLOT_TAGS_USED)
    if used == 1:  # as nearly every task leaves it
        machine.store64(slot + layout.SLOT_TAGS, 0)
    elif used:
        for address in addresses(arena, slot_id, EVERY_LOCK):
            machine.store64(address, 0)
    # Last, so that whoever takes over after a death here wipes the rest.
    machine.store64(slot + layout.SLOT_TAGS_USED, 0)


def _own_page(arena: Arena, slot_id: int, page_number: int, pages: dict[int, int]) -> int:
    while page_number not in pages:
        number = len(pages)
        if number:
            link = pages[number - 1] + layout.PAGE_NEXT
        else:
            link = arena.base + layout.slot_offset(slot_id) + layout.SLOT_PAGES
        old = machine.load64(link)
        page = _follow(arena, link, slot_id, number)
        if page:
            pages[number] = page
        else:
            offset = arena.allocate(layout.PAGE_SIZE)
            arena.store(offset + layout.PAGE_STAMP, layout.page_stamp(slot_id, number))
            machine.cas64(link, old, offset)
    return pages[page_number]


def _follow(arena: Arena, link: int, slot_id: int, page_number: int) -> int:
    """The address of the page that a link names, or 0 if it names none of this slot's."""
    offset = machine.load64(link)
    if not arena.holds(offset, layout.PAGE_SIZE):
        return 0
    if arena.load(offset + layout.PAGE_STAMP) != layout.page_stamp(slot_id, page_number):
        return 0
    return arena.base + offset
