"""A quick share of `python -m differential`: the same programs on both modules must agree."""

import pytest

from differential.comparison import compare
from differential.generator import generate
from differential.launch import obstacle
from differential.limits import LIMITS
from differential.program import MB, Program
from differential.samples import SAMPLES
from helpers.sync import slow

LARGEST = MB
CHEAP = [
    "stream-that-wraps-at-a-page",
    "tasks-that-wrap-at-a-page",
    "overwritten-array",
    "order-across-tasks",
    "array-layouts",
    "printing-without-stdout",
]


def assert_agreement(program, replay):
    """If the original cannot run it, that fails too, since these were chosen so that it can."""
    if reason := obstacle(program.limit):
        pytest.skip(reason)
    differences = compare(program)
    assert not differences, "\n".join([f"python -m differential {replay}", *differences])


@pytest.mark.parametrize(
    "name", [name if name in CHEAP else pytest.param(name, marks=slow) for name in SAMPLES]
)
def test_a_sample_agrees(name):
    assert_agreement(SAMPLES[name], f"--sample {name}")


@slow
@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("seed", range(2))
def test_a_seeded_program_agrees(seed, limit):
    replay = f"--seeds 1 --first {seed} --limit {limit} --largest {LARGEST}"
    assert_agreement(generate(seed, limit, LARGEST), replay)


def test_a_sabotaged_side_disagrees():
    program = Program("Queue", [("bytes", 100, 3)])
    assert compare(program, "multiprocessing") == []
    garbled, leaked = compare(program, "sabotaged")
    assert garbled.startswith("items: 1 differ, and number 1 is")
    assert leaked == "descriptors: 1 stay open, not 0"
