from pathlib import Path

import pytest
from matplotlib.image import imread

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


@pytest.mark.slow
@pytest.mark.parametrize("name", paper.FIGURES)
def test_every_figure_is_drawn(name, tmp_path):
    picture = paper.reproduce(name, tmp_path, size="small")
    assert imread(picture)[..., :3].std() > 0.05  # a blank picture has none
    assert picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    data = hk.load(picture.with_suffix(".nc"))
    assert data.attrs.get("complete", 1)
    assert [name for name, values in data.items() if values.isnull().all()] == []
