"""Judge `import` and the ODE on the SBML Test Suite and on BioModels.

    python -m benchmarks.sbml [FOLDER] [--every 10] [--only 00001 BIOMD0000000003] [--cache DIR]

FOLDER, or else the variable SCM_DSL_SBML, holds the test suite's `NNNNN-sbml-*.xml` with their
settings and results, and BioModels' `BIOMD*.xml`: at any depth, loose or in `.tar.gz` files.
`semantic` and `biomodels` say how each is judged.
"""
