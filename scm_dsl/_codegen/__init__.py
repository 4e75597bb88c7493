"""From a checked network to Python source.

`emit` prints the model's own part, which builds the `ModelSpec` that the runtime is given. Its
formulas come from `stochastic` (by way of `constants` and `shapes`) and from `deterministic` (by
way of `switches`), once `tables`, `draws` and `matrices` are lowered. For `compile`, `bundling`
adds the runtime to that part.
"""

from scm_dsl._codegen.bundling.bundle import simulator_source
from scm_dsl._codegen.emit import model_source
from scm_dsl._codegen.rendering import MARK

__all__ = ["MARK", "model_source", "simulator_source"]
