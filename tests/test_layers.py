"""The check of the imports, on small packages made for it."""

import runpy
from pathlib import Path

import pytest

CHECK = runpy.run_path(str(Path(__file__).parent.parent / ".ci" / "check_layers.py"))


@pytest.fixture
def faults(tmp_path):
    def check(sources):
        for name, source in sources.items():
            path = tmp_path / "fcscore" / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)
        return CHECK["faults"](tmp_path / "fcscore")

    return check


def test_two_ways_to_one_module_are_no_circle(faults):
    assert not faults(
        {
            "scores/a": "from fcscore.scores import b, bc",
            "scores/b": "from fcscore.scores.bc import thing",
            "scores/bc": "import numpy",
        }
    )


@pytest.mark.parametrize(
    "back",
    [
        "import fcscore.scores.a",
        "from fcscore.scores import a",
        "from fcscore.scores.a import thing as other",
        "def late():\n    from fcscore.scores.a import thing",
        "if TYPE_CHECKING:\n    from fcscore.scores.a import Thing",
    ],
)
def test_a_circle_of_modules_is_found_however_it_is_closed(faults, back):
    (fault,) = faults(
        {
            "scores/a": "from fcscore.scores import b",
            "scores/b": "from fcscore.scores import c",
            "scores/c": back,
        }
    )
    assert fault.startswith("a circle of modules")
    assert "scores.c -> scores.a" in fault and "b.py:1" in fault


def test_a_circle_through_a_package_is_found(faults):
    (fault,) = faults(
        {
            "scores/__init__": "from fcscore.scores.a import thing",
            "scores/a": "from fcscore.scores import other",
        }
    )
    assert "scores.a -> scores" in fault


def test_each_of_several_circles_is_reported(faults):
    partners = {"a": "b", "b": "a", "c": "d", "d": "c"}
    sources = {f"scores/{a}": f"import fcscore.scores.{b}" for a, b in partners.items()}
    assert len(faults(sources)) == 2


def test_a_circle_of_parts_is_found_though_their_modules_form_none(faults):
    _, fault = faults(
        {
            "api/run": "import fcscore.nightly.config",
            "nightly/config": "import fcscore.api.options",
            "api/options": "",
        }
    )
    assert fault.startswith("a circle of parts") and "nightly -> api" in fault


@pytest.mark.parametrize(
    ("module", "imported", "allowed"),
    [
        ("cases/a", "schema.data", True),
        ("cases/a", "schema.infer.names", False),
        ("cases/layouts/a", "schema.formats", False),
        ("schema/checks", "schema.infer", False),
        ("schema/checks/times", "schema.formats.verif", False),
        ("schema/infer/a", "schema.formats.verif", True),
        ("schema/a", "cases.plan", False),
        ("columns/a", "schema.data", False),
        ("nightly/a", "api.run", False),
    ],
)
def test_a_part_imports_only_what_it_may_know(faults, module, imported, allowed):
    assert (not faults({module: f"import fcscore.{imported}"})) == allowed


def test_a_new_part_must_be_given_its_place(faults):
    assert faults({"novel/a": ""}) == ["novel is not in LAYERS"]
