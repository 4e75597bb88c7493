"""SBML in (`importing`) and out (`exporting`). Both use `annotations` and `identifiers`.

Before an export, `lowering` and `draws` put what SBML lacks in terms of what it has.
"""

from scm_dsl._sbml.exporting import to_sbml
from scm_dsl._sbml.importing import load, to_scm

__all__ = ["load", "to_sbml", "to_scm"]
