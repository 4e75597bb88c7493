"""SBML files made from Antimony text, and libRoadRunner as the independent solver."""

import numpy as np
import pytest

from scm_dsl._engine import Simulator

libsbml = pytest.importorskip("libsbml")


def from_antimony(text, folder, *, level=None, edit=None):
    """Save a model as SBML. `edit` may change the libSBML model first."""
    antimony = pytest.importorskip("antimony")
    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(text) >= 0, antimony.getLastError()
    document = libsbml.readSBMLFromString(antimony.getSBMLString(antimony.getMainModuleName()))
    if edit:
        edit(document.getModel())
    return saved(document, folder, level)


def saved(document, folder, level=None):
    if level:
        assert document.setLevelAndVersion(*level, False)
    path = folder / "model.xml"
    path.write_text(libsbml.writeSBMLToString(document), encoding="utf-8")
    return path


def roadrunner_solution(sbml, ids, times):
    """Amounts, one column for each id."""
    solver = pytest.importorskip("roadrunner").RoadRunner(sbml)
    solver.integrator.relative_tolerance, solver.integrator.absolute_tolerance = 1e-11, 1e-12
    solver.integrator.maximum_num_steps = 10**6
    return np.array(solver.simulate(times=list(times), selections=list(ids)))


def assert_same_solution(network, names, sbml, ids, times, tolerance=1e-5):
    paths = Simulator.of(network).simulate(method="ode", times=times)
    ours = np.column_stack([paths[name][0] for name in names])
    theirs = roadrunner_solution(sbml, ids, np.asarray(times) - network.time.start)
    scale = np.abs(theirs).max(axis=0) + 1e-9
    np.testing.assert_allclose(ours / scale, theirs / scale, rtol=0, atol=tolerance)
