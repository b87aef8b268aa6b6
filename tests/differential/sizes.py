"""Sizes at and around the boundaries in the channel's code."""

import pickle

from .program import KB, MB

PAGE, WORD, PACKET_OVERHEAD = 4096, 8, 24
LARGE_ARRAY, PICKLE_FRAME, SMALL_PICKLE, LARGEST_RING = 16 * KB, 64 * KB, KB, 32 * MB
RINGS = [256 * KB << doublings for doublings in range(8)]
FAMILIES = [
    [PAGE, LARGE_ARRAY, PICKLE_FRAME, SMALL_PICKLE, LARGEST_RING],
    [PAGE * pages for pages in range(1, 33)],  # a packet that ends just where its pages do
    [PAGE << doublings for doublings in range(14)],  # reservations
    [ring // parts for ring in RINGS for parts in (1, 2, 3, 4)],
]


def choose_size(chance, largest, wrap):
    """`wrap(item)` is what gets pickled for an item, or near enough."""
    if chance.random() < 0.15:
        return chance.choice([0, 1, chance.randrange(300), chance.randrange(largest)])
    boundary = chance.choice([size for size in chance.choice(FAMILIES) if size <= largest])
    match chance.choice(["packet", "packet", "packet", "item", "nearby"]):
        case "packet":
            return filling(boundary, wrap) + chance.choice([0, 0, 0, 0, 1, -WORD, WORD, -2 * WORD])
        case "item":
            return boundary + chance.choice([-1, 0, 0, 1])
    return boundary + chance.randrange(-300, 3 * WORD)


def filling(packet, wrap):
    """The longest `bytes` whose packet has this size."""
    model = bytes(min(packet - 300, 2 * PICKLE_FRAME))  # beyond a frame, the overhead is constant
    return packet - PACKET_OVERHEAD - (len(pickle.dumps(wrap(model), 5)) - len(model))
