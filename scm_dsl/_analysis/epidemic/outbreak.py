"""Add R0 and the final size to an analysis, or the reason why there is none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from scm_dsl._analysis.bounds import TooLargeError
from scm_dsl._analysis.epidemic import MeaninglessError
from scm_dsl._analysis.epidemic.final_size import final_size
from scm_dsl._analysis.epidemic.reproduction import NextGeneration
from scm_dsl._analysis.epidemic.roles import find_roles
from scm_dsl._analysis.records import Analysis
from scm_dsl._core.network import Network

_NO_R0 = "There is no R0."


@np.errstate(all="ignore")  # what is not finite is caught, and given as the reason
def with_outbreak(
    network: Network, analysis: Analysis, infected: Sequence[str] | None, start: Mapping[str, float]
) -> Analysis:
    try:
        roles = find_roles(network, infected, start)
        matrices = NextGeneration(network, roles, start)
        analysis = replace(analysis, r0=matrices.reproduction_number())
    except MeaninglessError as error:
        return replace(analysis, why_no_r0=str(error), why_no_final_size=_NO_R0)
    except TooLargeError as error:
        note = f"R0 was skipped: {error}."
        skipped = (*analysis.skipped, note)
        return replace(analysis, skipped=skipped, why_no_r0=note, why_no_final_size=_NO_R0)
    try:
        size = final_size(network, analysis, roles, matrices.entries, start)
    except MeaninglessError as error:
        return replace(analysis, why_no_final_size=str(error))
    return replace(analysis, final_size=size)
