import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
EXTRAS = {name: needs for name, needs in PROJECT["optional-dependencies"].items() if name != "dev"}


def test_whatever_users_install_has_a_lower_bound_for_test_lowest_to_pin():
    needs = [need for listed in (PROJECT["dependencies"], *EXTRAS.values()) for need in listed]
    assert [need for need in needs if ">=" not in need] == EXTRAS["all"]


def test_all_has_every_extra():
    assert EXTRAS["all"] == [f"glmimaging[{','.join(sorted(set(EXTRAS) - {'all'}))}]"]
