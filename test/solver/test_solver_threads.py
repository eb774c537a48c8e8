"""Calls from several threads at once, and calls that several threads help with."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from eigen_cases import assert_solved, needs_numba, random_matrix

from dq_eigen_ros.solver import compiled, eigh, eigsh, threads


def test_threads_do_not_disturb_each_other():
    rng = np.random.default_rng(0)
    # No two are equal, and those of one size run together, so shared memory would show.
    matrices = [random_matrix(n, rng) for n in np.repeat([5, 30, 90], 6)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(eigh, matrices))
    for a, result in zip(matrices, results, strict=True):
        assert_solved(a, result)
        alone = eigh(a)
        np.testing.assert_allclose(result.eigenvalues, alone.eigenvalues, rtol=0, atol=1e-10)
        np.testing.assert_allclose(result.eigenvectors, alone.eigenvectors, rtol=0, atol=1e-8)


def with_threads(monkeypatch, count):
    monkeypatch.setattr(compiled, "thread_count", lambda n: count)


@needs_numba
@pytest.mark.parametrize("count", [2, 3, 8])
def test_helpers_give_the_same_bits_however_they_are_held_up(count, monkeypatch):
    rng = np.random.default_rng(count)
    for n in (97, 150, 290):
        a = random_matrix(n, rng)
        with_threads(monkeypatch, count)
        first = eigh(a)
        with ThreadPoolExecutor(2) as callers:
            for result in callers.map(eigh, [a] * 4):
                assert np.array_equal(result.eigenvalues, first.eigenvalues)
                assert np.array_equal(result.eigenvectors, first.eigenvectors)
        assert_solved(a, first)
        assert first.iterations == 0
        assert eigsh(a, 2).eigenvalues == pytest.approx(first.eigenvalues[:2], abs=1e-11)


@needs_numba
def test_a_call_waits_for_no_helper_and_releases_them_on_bad_input(monkeypatch):
    with_threads(monkeypatch, 8)
    a, release = random_matrix(100, np.random.default_rng(0)), threading.Event()
    with pytest.raises(ValueError, match="finite"):
        eigh(a * np.nan)
    busy = threading.Barrier(threads.MAX_THREADS)
    for _ in range(threads.MAX_THREADS - 1):
        threads._pool().submit(lambda: (busy.wait(60), release.wait(60)))
    busy.wait(60)
    try:
        assert_solved(a, eigh(a))
    finally:
        release.set()


@needs_numba
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_solves_too(monkeypatch):
    with_threads(monkeypatch, 2)
    a = random_matrix(100, np.random.default_rng(0))
    expected = eigh(a)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(eigh, [a]).get(60).eigenvalues, expected.eigenvalues)


def test_the_threads_follow_those_of_blas(monkeypatch):
    threadpool_limits = pytest.importorskip("threadpoolctl").threadpool_limits
    with threadpool_limits(1):
        assert threads.thread_count(500) == 1
    with threadpool_limits(3):
        assert [threads.thread_count(n) for n in (95, 96, 500)] == [1, 2, 3]
        monkeypatch.setattr(threads, "_limit", threads._limit)  # so that it is put back
        threads.keep_to_one_thread()
        assert threads.thread_count(500) == 1


def test_without_threadpoolctl_there_is_one_thread(monkeypatch):
    monkeypatch.setitem(sys.modules, "threadpoolctl", None)
    monkeypatch.setattr(threads, "_blas_libraries", threads._blas_libraries.__wrapped__)
    assert threads.thread_count(500) == 1
