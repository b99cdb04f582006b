"""The benchmark that switches safeguards off must still find each in the source."""

from pathlib import Path


def test_each_safeguard_gets_its_switch(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    import safeguards

    patched = "".join(safeguards.patched_modules().values())
    assert patched.count("if OFF ==") == len(safeguards.SAFEGUARDS)
