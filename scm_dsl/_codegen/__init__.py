"""From a checked network to Python source.

`emit` prints the model's own part, which builds the `ModelSpec` that the runtime is given. Its
formulas come from `stochastic` (by way of `constants` and `shapes`) and from `deterministic` (by
way of `switches`), once `tables` and `draws` are lowered. For `compile`, `bundle` adds the runtime
to that part, after `folding` away what the model does not use.
"""

from scm_dsl._codegen.bundle import simulator_source
from scm_dsl._codegen.emit import model_source
from scm_dsl._codegen.rendering import MARK

__all__ = ["MARK", "model_source", "simulator_source"]
