"""Networks in files, as they are published, and the commands that read them."""

import gzip
import warnings
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pytest

import hkfast as hk

EDGES, WEIGHTS = [(1, 2), (2, 5), (10**12, 1)], [0.5, 2, 3]
NAMED = [("Ann Lee", "Bo"), ("Bo", "Zoë, Jr")]


@pytest.fixture
def read(tmp_path):
    def read(content, **keywords):
        path = tmp_path / "graph"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return hk.Network(path, **keywords)

    return read


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        ("1 2 0.5\n2  5\t2\n\n1000000000000 1 3", 3),
        ("# Undirected graph\n# FromNodeId\tToNodeId\n1\t2\t.5\r\n2\t5\t2\r\n1e12\t1\t3\r\n", "3"),
        ("% sym posweighted\n% 3 4 4\n1 2 0.5 17 \n2 5 2 18\n% end\n1000000000000 1 3 19\n", 3),
        ("\ufeffSource,Target,Weight\n1,2,0.5\n2,5,2\n1000000000000,1,3\n,,\n", "weight"),
        ('"","w","to","from"\n"1",0.5,2,1\n"2",2,5,2\n"3",3,1,1e+12\n', "w"),
        (",a,b,w\n0,1,2,0.5\n1,2,5,2\n2,1000000000000,1,3\n", "w"),
        ("sep=;\nvon;nach;Stärke\n1;2;0,5\n2;5;2\n1000000000000;1;3\n", "Stärke"),
        ("1 2 {'w': 0.5, 'a': 1}\n2 5 {'w': 2}\n1000000000000 1 {'w': 3}\n", "w"),
    ],
)
def test_edge_lists(read, text, weight):
    for content in (text, gzip.compress(text.encode()), text.lstrip("\ufeff").encode("utf-16")):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* columns and no header")
            assert read(content) == hk.Network(EDGES)
        assert read(content, weight=weight) == hk.Network(EDGES, weight=WEIGHTS)


def test_names(read):
    assert read('source,target\nAnn Lee, Bo\nBo,"Zoë, Jr"\n') == hk.Network(NAMED)
    assert read("Ann Lee\tBo\nBo\tZoë, Jr\n") == hk.Network(NAMED)
    assert read('"Ann Lee" Bo\nBo "Zoë, Jr"\n') == hk.Network(NAMED)
    assert read("007 7\n7 8\n").nodes.tolist() == ["007", "7", "8"]
    assert read(f"{10**21} {10**21 + 1}\n").n == 2
    with pytest.warns(hk.InputWarning, match="may be a header"):
        assert read("who,whom\na,b\nb,c\n").n == 5
    with pytest.warns(hk.InputWarning, match="both 'BO' and 'Bo'"):
        read("Ann Bo\nBO Ann\n")
    with pytest.warns(hk.InputWarning, match="line 2 .* comment"):
        read("a b\n#tag a\nb c\n")


def test_directions_and_isolated_nodes(read):
    for top in ("# Directed graph (each unordered pair of nodes is saved once)", "% asym positive"):
        assert read(f"{top}\n2 1\n") == hk.Network([(2, 1)], directed=True)
        assert read(f"{top}\n2 1\n", directed=False) == hk.Network([(1, 2)])
    assert read("target,source\n1,2\n", directed=True) == hk.Network([(2, 1)], directed=True)
    assert read("% sym\n1 2\n", n=3) == hk.Network([(1, 2), (3, 3)])
    with pytest.warns(hk.InputWarning, match="from 0 or from 1"):
        assert read("1 2\n", n=3) == hk.Network([(1, 2), (0, 0)])


def test_other_formats(read):
    expected = hk.Network([(1, 2), (2, 3), (4, 4)], weight=[0.5, 2, 1])
    matrix = "MatrixMarket matrix coordinate real symmetric\n% note\n4 4 2\n2 1 0.5\n3 2 2 "
    assert read(f"%%{matrix}") == read(f"%{matrix}") == expected
    graph = nx.empty_graph([1, 2, 3, 4])
    graph.add_weighted_edges_from([(1, 2, 0.5), (2, 3, 2.0)])
    for lines in (nx.generate_graphml(graph), nx.generate_gml(graph)):
        assert read("\n".join(lines), weight="weight") == expected
    repeated = "edge [ source 7 target 3 ] " * 2
    gml = f'Creator "x"\ngraph\n[ directed 1 node [ id 3 ] node [ id 7 ] {repeated}]'
    assert read(gml) == hk.Network([(7, 3)], directed=True)


@pytest.mark.parametrize(
    ("content", "weight", "message"),
    [
        ("# top\n1 2\n3\n", None, "line 3, '3', has 1 column"),
        ("1 2\n2 3 4\n", None, "line 2, '2 3 4', has 3 columns"),
        ("1,2\n2,\n", None, "line 2, '2,', lacks one end"),
        ("1 2\n2 3\n3 x4\n", None, "line 3 has the node 'x4'"),
        ("1 2\n2 3.5\n", None, "line 2 has the node '3.5'"),
        ("1 2 1\n2 3 -1\n", 3, "line 2, '2 3 -1', does not have a weight"),
        ("1 2 1\n2 3 nan\n", 3, "line 2"),
        ("a,b,c\n1,2,3\n", "w", "choose from 'c'"),
        ("My graph\n1 2 3\n", None, "line"),
        ("# nothing\n", None, "no edges"),
        ("0 1 0\n1 0 1\n0 1 0\n", None, "adjacency matrix"),
        ("% bip unweighted\n1 1\n", None, "bipartite"),
        ("*Vertices 2\n*Edges\n1 2\n", None, "Pajek"),
        (gzip.compress(b"1 2\n" * 99)[:-9], None, "cannot be unpacked"),
        (bytes(range(256)), None, "text"),
        ("<graphml><graph>", None, "not valid GraphML"),
        ("graph [ edge [ source 1 ] ]", None, "not valid GML"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 1\n", None, "Line 3"),
        (f"%%MatrixMarket matrix coordinate real general\n{10**12} {10**12} 0\n", None, "at most"),
    ],
)
def test_bad_files_are_refused(read, content, weight, message):
    with pytest.raises(ValueError, match=f"cannot read a network from .*graph: .*{message}"):
        read(content, weight=weight)


@pytest.mark.slow
def test_commands(cli):
    Path("g.csv").write_text("from,to,w\nann,bob,2\nbob,cy,1\n")
    Path("x.csv").write_text("name,view\ncy,0.9\nann,0.1\nbob,0.2\n")
    network = hk.Network([("ann", "bob"), ("bob", "cy")], weight=[2, 1], directed=True)
    model, x0 = hk.Model(0.3, boundary="open"), [0.1, 0.2, 0.9]
    flags = "--R 0.3 --boundary open --network g.csv --weight w --directed"
    labelled = f"{flags} --from x.csv --column view --node-column name"

    status, out, _ = cli(f"simulate {labelled} --t 2 --out run.nc")
    assert (status, "3 nodes, 2 weighted directed edges" in out) == (0, True)
    assert cli("extend run.nc --t 4")[0] == 0
    expected = hk.simulate(model, 4, x0=x0, network=network)["final"]
    assert hk.load("run.nc")["final"].equals(expected)
    assert "ann," in cli("export run.nc --variable final")[1]

    assert cli(f"classic {labelled} --out classic.nc")[0] == 0
    np.testing.assert_allclose(hk.load("classic.nc")["final"], [0.2, 0.2, 0.9])
    assert "the same" in cli("rerun classic.nc")[1]
    assert cli(f"ensemble simulate {labelled} --t 1 --replicas 2 --out all.nc")[0] == 0
    assert hk.Network(hk.load("all.nc")) == network

    with pytest.warns(hk.InputWarning, match="--node-column"):
        hk.cli.network.NetworkFile().labelled(
            np.array(x0), hk.cli.opinions.OpinionFile(Path("x.csv")), network
        )
    for line, message in [
        (f"simulate {flags} --t 1 --method mesh", "does not support a `network`"),
        (f"simulate {labelled} --t 1 --missing drop", "one opinion for each node"),
        ("simulate --R 0.3 --n 3 --t 1 --directed", "need --network"),
        (f"ensemble solve {flags} --t 1".replace("--boundary open", ""), "takes no network"),
    ]:
        status, _, errors = cli(line)
        assert (status != 0, message in errors) == (True, True), errors


@pytest.mark.parametrize(
    "text",
    ["# time source target w\n20 1 2 3\n40 2 5 4\n", "# t, to, from, w\n20,2,1,3\n40,5,2,4\n"],
)
def test_a_header_in_a_comment_names_the_columns(read, text):
    expected = hk.Network([(1, 2), (2, 5)], weight=[3, 4], directed=True)
    assert read(text, weight="w", directed=True) == expected


@pytest.mark.parametrize(
    "text", ["31220 1558 1567 3B 3B\n31240 1558 1570 3B 3B\n", "a pp b\nb pp c\n", "1 2 -1\n"]
)
def test_columns_without_names_are_not_ignored_silently(read, text):
    with pytest.warns(hk.InputWarning, match="the first two were taken"):
        read(text)


def test_gephi_says_whether_edges_are_directed(read):
    for kind in ("Directed", "Undirected"):
        assert read(f"Source,Target,Type\n1,2,{kind}\n").directed == (kind == "Directed")


@pytest.mark.parametrize("writer", ["write_gml", "write_graphml"])
def test_names_written_by_igraph(tmp_path, writer):
    graph = igraph.Graph.TupleList([("2", "1"), ("1", "0"), ("0", "3")])
    getattr(graph, writer)(str(tmp_path / "graph"))
    assert hk.Network(tmp_path / "graph").nodes.tolist() == [2, 1, 0, 3]


def test_the_rows_of_radii_go_with_the_rows_of_opinions(cli):
    Path("edges.txt").write_text("ann bob\nbob cy\n")
    Path("views.csv").write_text("name,x\ncy,0.9\nann,0.1\nbob,0.3\n")
    Path("radii.txt").write_text("0.1\n0\n0.3\n")
    flags = "--network edges.txt --from views.csv --column x --node-column name --radii radii.txt"
    assert cli(f"classic --R 0.2 --boundary reflecting {flags} --out run.nc")[0] == 0
    radii = hk.load("run.nc")["radii"].sel(agent=["ann", "bob", "cy"])
    assert radii.values.tolist() == [0, 0.3, 0.1]
