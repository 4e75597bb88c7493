"""Pruning the runtime leaves valid Python."""

import ast

import scm_dsl
from scm_dsl._codegen import simulator_source


def test_a_class_may_lose_all_its_members():
    network = scm_dsl.parse("init X = 9\nX -> @ 1 + sin(t)")._network.flat
    classes = [x for x in ast.parse(simulator_source(network)).body if isinstance(x, ast.ClassDef)]
    assert "Paths" in {each.name for each in classes}
