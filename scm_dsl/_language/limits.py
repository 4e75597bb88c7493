"""How large a model may be. Each limit is far above real use, and is listed in docs/language.md."""

FILE_BYTES = 10_000_000
"""In a model file."""
CSV_BYTES = 64_000_000
"""In all the csv files that it reads: a matrix of 1,500 districts, with every digit."""
TOKENS = 400_000
NAME_LENGTH = 200
DEPTH = 100
"""Operations within operations, with lets written out. Later stages recurse this deep."""
DIMENSIONS = 8
"""Of one array."""
ELEMENTS = 500_000
"""Compartments, parameters, lets and dimensions' labels together, with strata written out."""
REACTIONS = 100_000
"""Reactions and events together, with strata written out."""
TERMS = 3_000_000
"""Numbers, names and operations in the model with its strata written out, and in any one
expression with its lets written out."""
IN_MATRICES = 20
"""So many times `ELEMENTS` and `TERMS` may lie in matrices and the sums that they multiply."""
COMBINATIONS = 100_000_000
"""Of indices, tried against conditions."""
ORDER = 50
"""Reactants of one kind that multiply a rate. Past this the product overflows at modest counts."""
STOICHIOMETRY = 1_000_000_000
OUTPUT_TIMES = 100_000_000
REPEATS = 1_000_000_000
"""Firings of one `every` within the `time` line."""
DIAGNOSTICS = 50
"""Checking stops after this many errors."""
