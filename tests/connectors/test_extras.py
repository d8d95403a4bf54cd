"""The error for a missing extra."""

import shlex
import tomllib
from pathlib import Path

import pytest

from streamcore import InputError
from streamcore.connectors.extras import require_extra

EXTRAS = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"][
    "optional-dependencies"
]


@pytest.mark.parametrize("extra", sorted(EXTRAS.keys() - {"dev"}))
def test_it_names_the_extras_packages_for_those_who_have_no_checkout(extra):
    with pytest.raises(InputError, match=rf"pip install '\.\[{extra}\]'") as caught:
        require_extra(extra, "a_module_that_is_not_there")
    named = shlex.split(caught.value.hint.rpartition("pip install")[2].removesuffix(")"))
    assert len(named) == len(EXTRAS[extra])
    assert all(ours[:5] == listed[:5] for ours, listed in zip(named, EXTRAS[extra], strict=True))
