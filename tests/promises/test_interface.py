import re
from pathlib import Path

import pytest
from promises import interface


def test_every_released_call_still_works():
    assert list(interface.broken(interface.promised(), interface.current())) == []


def test_nothing_is_public_by_accident():
    """If the addition is meant, run `python tests/promises/interface.py`."""
    assert interface.current() == interface.promised()


def test_the_reference_has_every_public_name():
    text = (Path(__file__).parents[2] / "docs" / "reference.md").read_text("utf-8")
    listed = re.findall(r"^::: hydrostat\.(\S+)", text, re.M)
    for name, _ in interface.names():
        assert {name.split(".")[1], name.removeprefix("hs.")} & {*listed}, name


@pytest.mark.parametrize(
    ("new", "reason"),
    [
        ("(a, b=1, e=0, *, c=2, d=3)", None),
        ("(a=0, b=1, c=2)", None),
        ("(a, *, c=2)", "b is gone"),
        ("(a, b=2, *, c=2)", "b has another default"),
        ("(a, *, b=1, c=2)", "b is passed otherwise"),
        ("(a, d=0, b=1, *, c=2)", "b has moved"),
        ("(a, b=1, *, c=2, d)", "d is now required"),
    ],
)
def test_each_kind_of_break_is_seen(new, reason):
    assert list(interface.breaks("(a, b=1, *, c=2)", new)) == ([reason] if reason else [])
