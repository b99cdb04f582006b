"""Optional libraries, whose tests are skipped where they are not installed."""

import warnings

import pytest


def library(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what other packages say on import
        return pytest.importorskip(name)
