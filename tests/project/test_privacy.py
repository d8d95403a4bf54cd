"""No dependency reports on its use, unless the user has asked for that."""

import os
import subprocess
import sys

import pytest

SETTINGS = {"onnxruntime": "ORT_DISABLE_TELEMETRY", "huggingface_hub": "HF_HUB_DISABLE_TELEMETRY"}

# It prints the setting at the moment when the library is imported, and stops before the library can run.
PROGRAM = """
import os, sys

def watch(event, arguments):
    if event == "import" and arguments[0] == sys.argv[1]:
        print(os.environ.get(sys.argv[2]), flush=True)
        os._exit(0)

sys.addaudithook(watch)
import streamcore
streamcore.select(["one text", "another"], k=1, embed=True)
"""


def setting_at_import(library, **given):
    environment = {name: value for name, value in os.environ.items() if name != SETTINGS[library]}
    command = [sys.executable, "-c", PROGRAM, library, SETTINGS[library]]
    return subprocess.run(command, env=environment | given, capture_output=True, text=True).stdout.strip()


@pytest.mark.parametrize("library", SETTINGS)
def test_telemetry_is_off_before_the_library_is_imported(library):
    assert setting_at_import(library) == "1"


def test_a_users_own_setting_stands():
    assert setting_at_import("onnxruntime", ORT_DISABLE_TELEMETRY="0") == "0"
