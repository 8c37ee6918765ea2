"""Test a Lisp LIL function with pytest. Each call runs on the PDP-11."""

import pytest

import lil

SOURCE = """
(defun (prime? boole) ((n word))
  (and (> n 1)
       (loop for d from 2
             while (<= d (// n d))
             never (zerop (\\ n d)))))
"""


@pytest.fixture(scope="module")
def is_prime():
    return getattr(lil.Module(SOURCE, checks=True, max_steps=100_000), "prime?")


def test_the_small_primes(is_prime):
    assert [n for n in range(-3, 20) if is_prime(n)] == [2, 3, 5, 7, 11, 13, 17, 19]


def test_the_largest_is_found_quickly(is_prime):
    assert is_prime(32749)
    assert is_prime.instructions < 5000
