"""A model's source means the same with its lists rolled into loops, and then does not grow."""

import zlib

import numpy as np
import pytest

import scm_dsl
from scm_dsl._codegen import model_source
from scm_dsl._codegen.bundling.rolling import rolled
from scm_dsl._codegen.bundling.source_tree import text_of, tree_of

MODELS = {
    "dense, with named labels": """
        dim town = {names}
        param size[town] = {numbers}, C[a in town, b in town] = if(a == b, 1, 0.01)
        init S[a in town] = round(100*size[a]), I[town] = 1
        infection[a in town]: S[a] -> I[a] @ cos(t)^2*sum(C[a, b]*I[b]/size[b] for b in town)
        when sum(I) > 50: I[town] = 0""",
    "a ring, with a count that has a loop's name": """
        dim patch = -3..{n}
        init i = 5, X[p in patch] = 10 + 2*p
        [p in patch]: X[p] <-> X[mod(p + 4, size(patch)) - 3] @ 0.1*i, 0.2/(p + 4)
        i -> @ max(X)""",
    "two dimensions and events": """
        dim age = "0-4", "5-9", "10-14", "15-19", "20-24", "25-29", "30+"
        dim stage = 1..{n}
        param c[age] = [1, 4, 2, 8, 5, 7, 3]
        init E[age, stage] = 3
        let total[k in stage] = sum(E[a, k] for a in age)
        go[a in age, k in stage if k > 1]: E[a, k] -> E[a, k - 1] @ 2*c[a]/total[k]
        at k for k in stage: E[age, k] = k""",
    "rates that are all one number": """
        dim g = 1..{n}
        init X[g] = 4
        [a in g]: -> X[a] @ 2""",
    "chance": """
        dim age = 1..{n}
        param p[age] = Beta(2, 3)
        init S[age] = Poisson(40)
        [a in age]: S[a] -> @ p[a]
        [a in age]: S[a] -> 2 S[a] @ p[a]
        [a in age]: -> S[a] @ 1
        every 1: S[a in age if a > 1] -> S[a - 1] by Binomial(S[a], p[a])""",
}


def source_of(text, n):
    numbers = np.random.default_rng(1).integers(1, 10, n).tolist()
    text = text.format(n=n, names=", ".join(f"t{k:03}x" for k in range(n)), numbers=numbers)
    network = scm_dsl.parse(text)._network.compact
    return model_source(network), network.dimensions


class Arbitrary:
    """Stands for `v`: every name has a value of its own, and a product weighs its terms."""

    def __getitem__(self, name):
        return np.float64(1 + zlib.crc32(name.encode()) % 997)

    def __getattr__(self, name):
        return lambda *args: np.dot(args, np.arange(1, len(args) + 1))


def meaning(value):
    if isinstance(value, dict):
        return [(key, meaning(each)) for key, each in value.items()]
    if isinstance(value, list | tuple):
        return list(map(meaning, value))
    if callable(value) and value.__code__.co_filename == "<model>":
        return repr(np.asarray(value(Arbitrary())).tolist())
    return value


@np.errstate(all="ignore")
def described(source):
    exec(compile(source, "<model>", "exec"), scope := {})
    fields = vars(scope["describe_model"]())
    return meaning({k: v for k, v in fields.items() if k not in ("identity", "shapes", "unrolled")})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")
@pytest.mark.parametrize("name", MODELS)
def test_rolling_changes_no_meaning(name):
    for n in (8, 52):
        source, dimensions = source_of(MODELS[name], n)
        assert text_of(tree_of(source)) == source
        assert described(rolled(source, dimensions)) == described(source)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")
@pytest.mark.parametrize("name", MODELS)
def test_the_code_does_not_grow_with_the_strata(name):
    small, large = (rolled(*source_of(MODELS[name], n)) for n in (110, 160))
    assert large.count("\n") <= small.count("\n") + 8  # what is left over after whole turns
    assert len(large) < len(small) + 50 * 20 + 500  # each stratum's label and number
