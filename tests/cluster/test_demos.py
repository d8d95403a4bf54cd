"""The demos that start servers of their own."""

import subprocess
import sys
from pathlib import Path


def demo(name):
    command = [sys.executable, Path(__file__).parents[2] / "examples" / name, "--count", "40000"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=900)
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_the_kafka_demo():
    assert "of 40,000 items" in demo("kafka_demo.py")


def test_the_cluster_demo():
    said = demo("cluster_demo.py")
    assert "Killed the worker" in said and "picked the same vectors" in said
