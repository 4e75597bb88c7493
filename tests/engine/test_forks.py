"""A child that is forked while another thread is at work."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, signal, sys, threading, warnings
import scm_dsl
from scm_dsl._engine import Simulator

method, place = sys.argv[1:]
network = scm_dsl.parse("init X = 10, Y = 0\\nX -> Y @ total: 1")._network.flat
inside, forked = threading.Event(), threading.Event()

def pause(frame, event, argument):
    if event == "call" and frame.f_code.co_name == place and not inside.is_set():
        inside.set()
        forked.wait(0.5)  # a fork may rightly wait for this thread

def simulate():
    return Simulator.of(network).simulate(method=method, times=[1000])["Y"][0, 0]

def work():
    sys.setprofile(pause)
    simulate()

thread = threading.Thread(target=work)
thread.start()
assert inside.wait(60)
if (child := os.fork()) == 0:
    signal.alarm(60)
    with warnings.catch_warnings(record=True) as caught:
        right = round(simulate()) == 10
    os._exit(0 if right and len(caught) == (method == "ode") else 1)
forked.set()
thread.join()
sys.exit(os.waitpid(child, 0)[1] != 0)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.parametrize(
    ("method", "place"),
    [
        ("ode", "derivative"),
        pytest.param("gillespie", "drive", marks=pytest.mark.slow),
        pytest.param("ode", "model_source", marks=pytest.mark.slow),
    ],
)
def test_the_child_simulates_and_warns(method, place, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, method, place],
        env={**os.environ, "SCM_DSL_CACHE": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
