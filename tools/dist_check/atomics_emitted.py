"""Holds the instructions that a compiler emits against the first table of memory-order.md."""

import collections
import re

from workshop import CHECKOUT, expect

_SOURCE = """#include "machine.h"
uint64_t load(uint64_t address, uint64_t size) { return lwshm_load(address, size); }
int CAS(uint64_t a, uint64_t n, uint64_t old, uint64_t to) { return lwshm_cas(a, n, old, to); }
void store(uint64_t a, uint64_t value) { lwshm_store64(a, value); lwshm_store32(a + 8, value); }
"""
_WIDTHS = {"load": 4, "CAS": 4, "store": 2}
_ACCESS = re.compile(r"\t(ld\w+|st\w+|cas\w*|swp\w*)\t.*\[x")  # not those on the stack
_WEAKER = re.compile(r"(ldxr|stxr|ldapr|cas[al]?)[bh]?")


def documented(access):
    """The ARM instructions that the page gives for it."""
    page = (CHECKOUT / "docs/internals/memory-order.md").read_text()
    (row,) = re.findall(rf"^\| every (?:atomic )?{access} \|.*", page, re.MULTILINE)
    return set(re.findall(r"`(\w+)`", row.split("|")[-2]))


def check_each_function(workshop, tools, include):
    """With and without the instructions that ARMv8.1 added."""
    source = workshop.new_folder() / "atomics.c"
    source.write_text(_SOURCE)
    seen = collections.defaultdict(set)
    for level in ("armv8-a", "armv8.1-a"):
        flags = ["-O3", f"-march={level}", "-mno-outline-atomics", f"-I{include}"]
        flags.append(f"-I{CHECKOUT / 'lwshm/_system'}")
        workshop.run(f"{tools}gcc", "-c", *flags, source, "-o", source.with_suffix(".o"))
        for access, widths in _WIDTHS.items():
            listing = workshop.run(
                f"{tools}objdump", f"--disassemble={access}", source.with_suffix(".o")
            )
            found = _ACCESS.findall(listing.stdout)
            expect(len(found) >= widths, f"{access} has too few accesses:\n{listing.stdout}")
            seen[access] |= {re.sub("[bh]$", "", name) for name in found}
    for access, found in seen.items():
        expect(found == documented(access), f"a {access} is {found}, not {documented(access)}")
    return "; ".join(f"a {access} is {', '.join(sorted(seen[access]))}" for access in seen)


def check_extension(workshop, tools, extension):
    """It calls the compiler's helpers for a CAS, which pick between the two levels at run time."""
    listing = workshop.run(f"{tools}objdump", "-d", extension).stdout
    counts = collections.Counter(_ACCESS.findall(listing))
    helpers = collections.Counter(re.findall(r"\tb\w*\t\w+ <__aarch64_cas\d_(\w+)>", listing))
    weaker = [name for name in counts if _WEAKER.fullmatch(name)]
    expect(not weaker, f"the extension has the weaker {weaker}")
    expect(set(helpers) == {"acq_rel"}, f"its CASes are {dict(helpers)}")
    expect(counts["ldar"] and counts["stlr"], "it has no ordered load, or no ordered store")
    return (
        f"{counts['ldar']} ldar, {counts['stlr']} stlr and {helpers['acq_rel']} CASes, none weaker"
    )
