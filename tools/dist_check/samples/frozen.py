"""Uses each part of lwshm that is imported apart from the rest."""

import tempfile

import lwshm
from lwshm import sync

with lwshm.Segment() as segment, tempfile.TemporaryDirectory() as folder:
    segment.hash_table("table", 1, 1, 1)[b"k"] = b"v"
    with segment.map_file(f"{folder}/data", 8).mutex(0), sync.Lock():
        assert segment.snapshot().locks[-1].holders
queue = sync.get_context("fork").Queue()
queue.put("compiled" if lwshm.compiled else "portable")
print(queue.get())
