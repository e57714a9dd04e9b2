"""A call that worked in a release works today, by position and by keyword.

Run this file to add today's signatures to the stored list. A line of that list is never removed.
"""

import inspect
from dataclasses import astuple, replace
from importlib import import_module
from pathlib import Path

import pytest

import skmultiway

STORED = Path(__file__).parent / "stored" / "signatures.txt"


def public_members():
    """Yield each public function, class, method and property, under its public path."""
    packages = ["", ".decomposition", ".exceptions", *(f".{n}" for n in skmultiway._SUBPACKAGES)]
    for module in (import_module(f"skmultiway{package}") for package in packages):
        for name in module.__all__:
            path, public = f"{module.__name__}.{name}", getattr(module, name)
            yield path, public
            if not (isinstance(public, type) and public.__module__ == module.__name__):
                continue
            for key, member in inspect.getmembers(public):
                function = member.fget if isinstance(member, property) else member
                is_ours = (getattr(function, "__module__", None) or "").startswith("skmultiway")
                if key[0] != "_" and is_ours:
                    yield f"{path}.{key}", member


def describe(member):
    """Return the parameters, with "=" after the optional ones and "*" before keyword-only ones."""
    if isinstance(member, property) or (isinstance(member, type) and issubclass(member, Exception)):
        return []
    words = []
    for parameter in inspect.signature(member).parameters.values():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            words.append("*" * (1 + (parameter.kind == parameter.VAR_KEYWORD)) + "...=")
            continue
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        words.append(parameter.name + ("" if parameter.default is parameter.empty else "="))
    return words


def current_lines():
    return {" ".join([path, *describe(member)]) for path, member in public_members()}


def breaks(released, today):
    """Tell whether some call that the released parameters took fails, or means something else."""

    def read(words):
        names = [word.rstrip("=") for word in words]
        by_position = names[: names.index("*")] if "*" in names else names
        required = {word for word in words if word != "*" and not word.endswith("=")}
        return by_position, set(names) - {"*"}, required

    (old_order, old_names, old_required), (order, names, required) = read(released), read(today)
    return order[: len(old_order)] != old_order or old_names - names or required - old_required


def test_no_released_call_breaks():
    members = dict(public_members())
    for line in STORED.read_text().splitlines():
        path, *released = line.split()
        member = members.get(path)
        if member is None:  # a method that scikit-learn now provides
            owner, _, name = path.rpartition(".")
            member = getattr(members[owner], name)
        if path != "skmultiway.inspection.Curvature":  # it has a test of its own
            assert not breaks(released, describe(member)), line


def test_the_list_has_the_signatures_of_today():
    assert current_lines() <= set(STORED.read_text().splitlines()), "Run tests/test_signatures.py"


@pytest.mark.parametrize(
    ("today", "is_break"),
    [
        ("a b= c= * d= e=", False),
        ("a= b= d=", False),
        ("a c= b= * d=", True),
        ("a b * d=", True),
        ("a * b= d=", True),
        ("a b=", True),
        ("a b= * d= e", True),
    ],
)
def test_each_kind_of_break_is_seen(today, is_break):
    assert bool(breaks(["a", "b=", "*", "d="], today.split())) == is_break


def test_curvature_takes_the_fields_of_each_release():
    Curvature, path = skmultiway.inspection.Curvature, "skmultiway.inspection.Curvature "
    lines = [line for line in STORED.read_text().splitlines() if line.startswith(path)]
    releases = [line.split()[1:] for line in lines if "..." not in line]
    assert sorted(map(len, releases)) == [9, 10]
    for names in releases:
        for n in range(len(names) + 1):  # so many by position; each field holds its own name
            result = Curvature(*names[:n], **{name: name for name in names[n:]})
            assert vars(result) == {"intrinsic": None} | {name: name for name in names}
            assert vars(replace(result)) == vars(Curvature(*astuple(result))) == vars(result)
        with pytest.raises(TypeError):
            Curvature(*names[:8])


if __name__ == "__main__":
    stored = set(STORED.read_text().splitlines()) if STORED.exists() else set()
    STORED.write_text("".join(f"{line}\n" for line in sorted(stored | current_lines())))
