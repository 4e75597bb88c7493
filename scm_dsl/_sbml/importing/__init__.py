"""From an SBML file to a network. `_translate` shows the steps.

An import always goes through `.scm` text, so a model run from `.xml` is the one that `import`
writes, and has passed the same checks as any other.
"""

import os
import warnings
from pathlib import Path

from scm_dsl import _language
from scm_dsl._model.network import Network
from scm_dsl._sbml.importing.composition import flatten
from scm_dsl._sbml.importing.document import libsbml, read_document
from scm_dsl._sbml.importing.draft import Draft
from scm_dsl._sbml.importing.kinetic_laws import read_reactions
from scm_dsl._sbml.importing.quantities import Quantities
from scm_dsl._sbml.importing.remarks import Remarks, one_line
from scm_dsl._sbml.importing.scm_text import model_text
from scm_dsl._sbml.importing.signs import Signs
from scm_dsl._sbml.importing.tidying import tidy
from scm_dsl._sbml.importing.triggers import read_events


def to_scm(path: str | os.PathLike[str]) -> str:
    """The text of a `.scm` file for an SBML model."""
    return load(path).source


def load(path: str | os.PathLike[str]) -> Network:
    """An SBML model of Level 2 or 3. What cannot be represented faithfully is refused by name."""
    path = Path(path)
    remarks = Remarks(path)
    try:
        text = _translate(path, remarks)
    except RecursionError:
        remarks.fail("the model's definitions are nested too deeply")
    network, doubts = _checked(text, path)
    for caveat in (*remarks.caveats, *doubts):
        warnings.warn(f"{path}: {caveat}", stacklevel=2)
    return network


def _translate(path: Path, remarks: Remarks) -> str:
    document = read_document(path, remarks)  # it owns the model, so it must outlive these steps
    flatten(document, remarks)
    for constraint in document.getModel().getListOfConstraints():
        formula = libsbml().formulaToL3String(constraint.getMath())
        remarks.caveat(f"the constraint `{formula or ''}` is not checked during a run")
    quantities = Quantities(document.getModel(), remarks)
    signs = Signs(quantities)
    reactions, events = read_reactions(quantities, signs), read_events(quantities)
    remarks.raise_refusals()
    draft = Draft.of(quantities, reactions, events)
    remarks.raise_refusals()
    draft.why_negative = signs.why_negative(draft)
    tidy(draft, quantities)
    return model_text(draft, quantities)


def _checked(text: str, path: Path) -> tuple[Network, list[str]]:
    """The model, and the language's warnings that apply to SBML. Most are about what it intends."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            network = _language.parse(text, filename=str(path), files={})
    except _language.ModelError as error:
        # The place is in text that the user has not seen, so it is quoted.
        raise _language.ModelError(
            _language.Diagnostic("sbml", _with_line(each), "", str(path))
            for each in error.diagnostics
            if each.severity == "error"
        ) from None
    found = (d for each in caught for d in getattr(each.message, "diagnostics", ()))
    return network, [f"{_with_line(d)}: {d.fix}" for d in found if d.code == "instant-test"]


def _with_line(diagnostic: _language.Diagnostic) -> str:
    code = one_line(diagnostic.source_line.partition("#")[0], 80)
    return f"{diagnostic.message}, in `{code}`" if code else diagnostic.message
