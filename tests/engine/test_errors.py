"""Errors carry facts, and each front end words them."""

import numpy as np
import pytest
from running import run

from streamcore import InputError, select
from streamcore.errors import phrase, spell_options
from streamcore.pipelines.cli.flags import as_flag


def test_one_fault_reads_as_keywords_in_python_and_as_flags_at_the_shell(tmp_path):
    rows = np.array([[1.0, 2.0], [np.inf, 0.0]])
    with pytest.raises(InputError) as raised:
        select(rows, 1)
    error = raised.value
    assert (error.where, error.options) == ("item 1", ("on_error",))
    assert str(error).endswith('Fix the record, or pass on_error="skip".')
    np.save(tmp_path / "rows.npy", rows)
    refusal = run("select", tmp_path / "rows.npy", "-k", 1).error
    assert refusal.endswith(f"row 2: {error.problem}. Fix the record, or pass --on-error skip.")


def test_a_users_text_is_never_taken_for_an_option():
    text = phrase("{} needs {k:{}%}", "{shuffle:True} {", 5)
    assert (text, spell_options(text, as_flag)) == (
        '{shuffle:True} { needs k="5%"',
        "{shuffle:True} { needs -k 5%",
    )
