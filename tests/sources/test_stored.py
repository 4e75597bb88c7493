"""Files written in each released format open in every later release. Never rewrite them."""

from pathlib import Path

import pytest

import scm_dsl
from tests.engine.support import text_of


@pytest.mark.parametrize(("suffix", "library"), [("parquet", "pyarrow"), ("nc", "netCDF4")])
def test_format_1(suffix, library):
    pytest.importorskip(library)
    path = Path(__file__).parent / "stored" / f"format_1.{suffix}"
    report = scm_dsl.verify(scm_dsl.parse(text_of("sir")), path, seed=1)
    assert (report.verdict, report.method, report.dt, report.runs) == ("pass", "binomial", 1, 40)
