"""Models made of submodels (the package `comp`), flattened by libSBML.

The submodels are counted first, since libSBML would follow a cycle of them until it crashed.
"""

from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from scm_dsl._sbml.importing.document import cause_of, faults, libsbml, read_document
from scm_dsl._sbml.importing.remarks import Remarks

SUBMODELS = 1_000
DEPTH = 20


def flatten(document: Any, remarks: Remarks) -> None:
    """Write out any submodels, in place. An id `x` in the submodel `A` becomes `A__x`."""
    if document.getPlugin("comp") is None:
        return
    _Census(remarks).visit(document, remarks.path, document.getModel(), 0)
    document.setLocationURI(f"file:{remarks.path.absolute()}")
    options = libsbml().ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)  # it also rejects faults in units and notes
    document.getErrorLog().clearLog()
    status = document.convert(options)
    found = faults(document, ("comp",))
    if found or status != libsbml().LIBSBML_OPERATION_SUCCESS:
        cause = cause_of(found[min(1, len(found) - 1)]) if found else "libSBML gives no reason"
        remarks.fail(f"the submodels (`comp`) cannot be flattened: {cause}")


class _Census:
    """Follows every submodel, and screens each other file that one comes from."""

    def __init__(self, remarks: Remarks) -> None:
        self._remarks, self._count = remarks, 0
        self._documents: dict[Path, Any] = {}

    def visit(self, document: Any, path: Path, model: Any, depth: int) -> None:
        plugin = model.getPlugin("comp")
        for submodel in plugin.getListOfSubmodels() if plugin else ():
            self._count += 1
            if self._count > SUBMODELS:
                self._remarks.fail(f"the model has too many submodels: the limit is {SUBMODELS:,}")
            self._follow(document, path, submodel.getModelRef(), depth + 1)

    def _follow(self, document: Any, path: Path, id_: str, depth: int) -> None:
        if depth > DEPTH:
            self._remarks.fail(
                f"the submodel `{id_}` holds itself, or is nested too deeply: the limit is {DEPTH}"
            )
        plugin, main = document.getPlugin("comp"), document.getModel()
        if id_ in ("", main.getId()):
            self.visit(document, path, main, depth)
        elif plugin and (model := plugin.getModelDefinition(id_)) is not None:
            self.visit(document, path, model, depth)
        elif plugin and (external := plugin.getExternalModelDefinition(id_)) is not None:
            other = self._file(path, external.getSource())
            self._follow(self._documents[other], other, external.getModelRef(), depth + 1)
        else:
            self._remarks.fail(
                f"a submodel is a copy of `{id_}`, which {path.name} does not define"
            )

    def _file(self, beside: Path, source: str) -> Path:
        scheme = source.partition(":")[0] if ":" in source else ""
        path = beside.parent / (unquote(urlsplit(source).path) if scheme == "file" else source)
        if scheme not in ("", "file") or not path.is_file():
            self._remarks.fail(
                f"a submodel comes from `{source}`, which is not a file here: "
                f"save it beside {beside.name}, and give its name as the `source`"
            )
        if path not in self._documents:
            self._documents[path] = read_document(path, Remarks(path))
        return path
