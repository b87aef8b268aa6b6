"""Native and `sync` locks as the task arguments of real worker pools. See clients.py."""

import pytest

from helpers.sync import METHODS, run_cleanly, run_program, slow


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("client", ["pool", "executor"])
def test_the_standard_pools_count_exactly(client, method):
    assert run_cleanly("clients.py", client, method) == "exact\n"


@slow
@pytest.mark.parametrize("method", [*METHODS, "loky"])
def test_joblib_counts_exactly(method):
    assert run_cleanly("clients.py", "joblib", method) == "exact\n"


@slow
def test_dask_stores_into_a_memmap_under_a_lock():
    assert run_cleanly("clients.py", "dask", "threads") == "exact\n"


@slow
@pytest.mark.parametrize("method", METHODS)
def test_a_dask_cluster_counts_and_stores_exactly(method):
    outcome = run_program("clients.py", "dask", method)  # a cluster logs on stderr
    assert (outcome.returncode, outcome.stdout) == (0, "exact\n"), outcome.stderr
    assert "lwshm" not in outcome.stderr
