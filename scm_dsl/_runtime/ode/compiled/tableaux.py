"""The coefficients of an explicit method and of a stiff one, in one form.

With `h` the step and `J` the Jacobian, each stage `K_i` solves

    W K_i = f(t + c_i h, y + sum_j a_ij K_j) + sum_j b_ij K_j / h + d_i h df/dt.

`W` is `1/h` for Dormand and Prince's DOP853 (Hairer, Nørsett and Wanner, Solving Ordinary
Differential Equations I, II.10), and `1/(gamma h) - J` for the Rosenbrock method Rodas5P
(Steinebach, BIT 63, 27, 2023). A share `s` of the way through a step, the solution is

    y + s (D_0 + (1 - s) (D_1 + s (D_2 + (1 - s) (D_3 + ...)))),

where each `D` is a sum of stages. Neither method bounds the error of that polynomial, which in a
stiff problem can far exceed the error at the step's end. So one more stage measures its defect.
"""

from typing import Any, NamedTuple

import numpy as np

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.ode.compiled.space import DENSE_TERMS, MOST_STAGES

RODAS_GAMMA = 0.21193756319429014
# fmt: off
_RODAS_LAST = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
               0.030198172008377946, 1, 1, 1]
_RODAS_A = [
    [], [3.0], [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _RODAS_LAST[:5], _RODAS_LAST[:6], _RODAS_LAST[:7],
]
_RODAS_B = [
    [], [-14.155112264123755], [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
]
_RODAS_DENSE = [
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
]
# fmt: on
_PROBED_AT = 0.3  # of a step: in the middle, an error's slope is often near zero
_EXPLICIT_DEFECT, _STIFF_DEFECT = 0.1, 0.03
"""The share of the defect that counts. Outputs may be off by some tens of tolerances."""


class Tableau(NamedTuple):
    """Each matrix has a column for each stage."""

    c: Floats
    d: Floats
    a: Floats
    b: Floats
    dense: Floats
    errors: Floats  # the estimate; a cruder one that scales it, or zeros; and the defect


def nested(terms: Any, share: Any) -> Any:
    """The polynomial above, less `y`."""
    total = terms[-1] * share
    for at in reversed(range(len(terms) - 1)):
        total = (total + terms[at]) * (1.0 - share if at % 2 else share)
    return total


def _matrix_of(rows: Any, height: int = 0) -> Floats:
    matrix = np.zeros((height or len(rows), MOST_STAGES))
    for at, row in enumerate(rows):
        matrix[at, : len(row)] = row
    return matrix


def _with_defect(c: Any, d: Any, a: Any, b: Any, dense: Any, errors: Any, share: float) -> Tableau:
    terms = _matrix_of(dense, DENSE_TERMS)
    slope = nested(terms, _PROBED_AT + 1e-30j).imag / 1e-30  # by a complex step, which is exact
    return Tableau(
        np.append(c, _PROBED_AT),
        np.append(d, 0.0),
        _matrix_of([*a, nested(terms, _PROBED_AT)]),
        _matrix_of([*b, -slope]),
        terms,
        _matrix_of([*errors, share * np.eye(MOST_STAGES)[len(c)]]),
    )


def explicit_tableau() -> Tableau:
    from scipy.integrate import DOP853

    c, stage = [*DOP853.C, 1.0, *DOP853.C_EXTRA], np.eye(MOST_STAGES)
    change, first, last = _matrix_of([DOP853.B])[0], stage[0], stage[len(DOP853.B)]
    dense = [change, first - change, 2 * change - first - last, *DOP853.D]
    a, errors = [*DOP853.A, change, *DOP853.A_EXTRA], [DOP853.E5, 0.1 * DOP853.E3]
    return _with_defect(c, np.zeros(len(c)), a, [[]] * len(c), dense, errors, _EXPLICIT_DEFECT)


def stiff_tableau() -> Tableau:
    stage = np.eye(size := len(_RODAS_A))
    a, b = (_matrix_of(rows)[:, :size] for rows in (_RODAS_A, _RODAS_B))
    d = np.linalg.solve(stage / RODAS_GAMMA - b, np.ones(size))
    first, second, third = np.array(_RODAS_DENSE)
    dense = [_RODAS_LAST, first, second + third, -third]
    # Rounded, so that the kernel does not depend on the last digits of LAPACK's answer.
    return _with_defect((a @ d).round(13), d.round(13), a, b, dense, [stage[-1], []], _STIFF_DEFECT)
