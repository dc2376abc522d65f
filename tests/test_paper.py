from pathlib import Path

import pytest

import hkfast as hk
from hkfast import paper


@pytest.mark.slow
def test_figures_by_name_or_number(cli):
    assert cli("reproduce 6 dissolving --out figures")[0] == 0
    made = sorted(path.name for path in Path("figures").iterdir())
    assert made == [
        f"{name}.{end}" for name in ("dissolving", "f-gamma") for end in ("nc", "pdf", "png")
    ]
    assert hk.load("figures/f-gamma.nc")["peak"] == pytest.approx(2.74370727)
    assert "must be one of 'merging'" in cli("reproduce 8")[2]


def test_the_help_names_every_figure(cli):
    shown = "".join(cli("reproduce --help")[1].split())
    assert [name for name in paper.FIGURES if name not in shown] == []
