"""A user's labels stay text in tables and pictures."""

import pandas as pd

import hkfast as hk

LABELS = ["=1+1", "$5 (10%) to $9", "_hidden", "@home", "-0.5"]


def labelled_runs(name, **keywords):
    def run(model, seed, **_):
        return hk.simulate(model, 1, n=5, seed=seed)

    return hk.ensemble(run, hk.Model(0.2), over={name: LABELS}, **keywords)


def test_export_writes_no_formula(cli):
    labelled_runs("group", out="runs.nc")
    assert cli("export runs.nc --out q.csv")[0] == 0
    assert list(pd.read_csv("q.csv")["group"].unique()) == [
        "'=1+1",
        "$5 (10%) to $9",
        "_hidden",
        "'@home",
        "-0.5",
    ]


def test_every_label_is_drawn_as_it_was_given():
    figure = hk.plot.overview(labelled_runs("_group"))
    figure.canvas.draw()
    shown = [text.get_text().replace(r"\$", "$") for text in figure.axes[0].get_legend().texts]
    assert shown == [f"_group = {label}" for label in LABELS]
