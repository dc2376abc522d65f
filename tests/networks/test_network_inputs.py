"""What a `Network` is made from, and how opinions are matched to its nodes."""

import pickle

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import hkfast as hk

MODEL = hk.Model(1, boundary="open")


def dense(network):
    weights = np.ones(len(network.indices)) if network.weights is None else network.weights
    shape = (network.n, network.n)
    return sparse.csr_array((weights, network.indices, network.indptr), shape).toarray().tolist()


def test_every_source_gives_the_same_network():
    club = nx.karate_club_graph()
    ends, weights = np.array(club.edges), [w for *_, w in club.edges(data="weight")]
    matrix, other = nx.to_scipy_sparse_array(club), igraph.Graph.from_networkx(club)
    plain = hk.Network(club)
    assert dense(plain) == nx.to_numpy_array(club, weight=None).tolist()
    for graph in (other, ends, ends[::-1, ::-1] * 1.0, club.edges, matrix > 0, plain):
        assert hk.Network(graph) == plain
    weighted = hk.Network(club, weight="weight")
    assert dense(weighted) == matrix.toarray().tolist()
    assert weighted != plain
    for form in ("csr", "csc", "coo", "lil", "dok", "bsr"):
        assert hk.Network(sparse.csr_matrix(matrix).asformat(form)) == weighted
    assert hk.Network(other, weight="weight") == hk.Network(ends, weight=weights) == weighted
    assert hk.Network(nx.to_pandas_edgelist(club), weight="weight") == weighted


def test_an_edge_points_from_the_listener():
    arrow = [[0, 1], [0, 0]]
    for graph in (nx.DiGraph([(0, 1)]), igraph.Graph([(0, 1)], True), sparse.csr_array(arrow)):
        assert hk.drift(MODEL, [0, 1], network=graph).tolist() == [0.5, 0]
        assert dense(hk.Network(graph, directed=False)) == [[0, 1], [1, 0]]
    assert dense(hk.Network([(0, 1)], directed=True)) == arrow
    assert dense(hk.Network(nx.Graph([(0, 1)]), directed=True)) == [[0, 1], [1, 0]]
    assert dense(hk.Network(igraph.Graph([(0, 1)]), directed=True)) == [[0, 1], [1, 0]]


def test_loops_repeats_zeros_and_isolated_nodes():
    ends = [(0, 0), (0, 1), (0, 1), (1, 0), (1, 2)]
    assert dense(hk.Network(ends)) == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert dense(hk.Network(ends, weight=[9, 1, 2, 3, 0])) == [[0, 3, 0], [3, 0, 0], [0, 0, 0]]
    parallel = nx.MultiGraph([(0, 1, {"w": 2}), (1, 0, {"w": 5})])
    assert dense(hk.Network(parallel, weight="w")) == [[0, 7], [7, 0]]
    assert hk.Network([(5, 10**12)]).nodes.tolist() == [5, 10**12]
    assert hk.Network([(0, 2)], n=4).nodes.tolist() == [0, 1, 2, 3]
    assert hk.Network([(1, 4)], n=4).nodes.tolist() == [1, 2, 3, 4]
    lonely = hk.simulate(MODEL, 1, network=hk.Network([], n=2), x0=[0, 1], record="active_links")
    assert lonely["final"].values.tolist() == [0, 1]
    assert lonely["active_links"].isnull().all()


def test_it_shares_nothing_with_its_source_and_cannot_be_changed():
    matrix = sparse.csr_array(([2.0, 3, 4, 5], [1, 0, 1, 0], [0, 3, 4]))  # unsorted, with a loop
    network = pickle.loads(pickle.dumps(hk.Network(matrix)))
    assert (matrix.indices.tolist(), matrix.data.tolist()) == ([1, 0, 1, 0], [2, 3, 4, 5])
    assert dense(network) == [[0, 6], [5, 0]]
    shared = hk.Network(matrix := sparse.csr_array([[0, 2.0], [3, 0]]))
    matrix.data[:], matrix.indices[:] = 7, 0
    assert dense(shared) == [[0, 2], [3, 0]]
    with pytest.raises(ValueError, match="read-only"):
        network.indices[0] = 99
    with pytest.raises(AttributeError):
        network.indices = None


@pytest.mark.parametrize(
    ("graph", "keywords", "message"),
    [
        ([(0, 1)], {"weight": [-1]}, r"edge \(0, 1\) has -1"),
        (sparse.csr_array([[0, 1], [np.nan, 0]]), {}, r"edge \(1, 0\) has nan"),
        ([(0, 1), (1, 0)], {"weight": [1, 2]}, "1 one way and 2 the other"),
        ([(0, 1)], {"weight": [1, 2]}, "one number for each"),
        ([(0, 1.5)], {}, "edge 0 is"),
        (np.array([[0, 1], [np.nan, 1]]), {}, "edge 1 is"),
        ([("a", None)], {}, "edge 0 is"),
        ([(0, 7)], {"n": 3}, "numbered from 0 to 2"),
        ([(0, 1)], {"n": 10**12}, "at most"),
        (sparse.coo_array((10**12, 10**12)), {}, "at most"),
        (sparse.csr_array((2, 3)), {}, "square"),
        (sparse.csr_array(([1], [9], [0, 1, 1]), (2, 2)), {}, "ind"),
        (np.ones((3, 3)), {}, "csr_array"),
        ([], {}, "no nodes"),
        (nx.path_graph(3), {"weight": "w"}, "no attribute 'w'"),
        (nx.path_graph(3), {"n": 4}, "disagrees"),
        (nx.Graph([(1, "1")]), {}, "appears twice"),
        (3, {}, "a network must be"),
        ({0: [1]}, {}, "a network must be"),
        ([(0, 1)], {"directed": "no"}, "True or False"),
    ],
)
def test_bad_graphs_are_refused(graph, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hk.Network(graph, **keywords)


@pytest.mark.parametrize("labels", [["c", "a", "b"], [30, 10, 20], [(1, 0), (0, 0), (0, 1)]])
@pytest.mark.filterwarnings("ignore:x is taken in the order")
def test_values_are_matched_by_label(labels):
    graph, x = nx.path_graph(labels), dict(sorted(zip(labels, [0, 0.6, 0.9], strict=True)))
    radii = dict(zip(labels[::-1], [0.1, 1, 1], strict=True))
    expected = [0.3, -0.1, 0]
    assert hk.Network(graph.edges).nodes.tolist() == sorted(hk.Network(graph).nodes)
    for values in (x, pd.Series(x), [0, 0.6, 0.9]):
        found = hk.drift(MODEL, values, network=graph, radii=radii)
        np.testing.assert_allclose(found, expected)
    run = hk.simulate(MODEL, 0, x0=x, radii=pd.Series(radii), network=graph)
    assert run["agent"].values.tolist() == [str(k) if isinstance(k, tuple) else k for k in labels]
    assert run["radii"].values.tolist() == [1, 1, 0.1]
    assert hk.Agents(MODEL, x0=run["final"][::-1], network=graph).x.tolist() == [0, 0.6, 0.9]
    assert hk.classic(MODEL, x, network=graph)["initial"].values.tolist() == [0, 0.6, 0.9]


def test_tables_of_opinions_are_matched_by_label():
    model, table = hk.Model(2, dim=2, boundary="open"), pd.DataFrame([[1, 0], [0, 1]], ["b", "a"])
    across = xr.DataArray(table.to_numpy().T, {"agent": ["b", "a"]}, ("axis", "agent"))
    for x in (table, across, {"b": (1, 0), "a": (0, 1)}):
        assert hk.Agents(model, x0=x, network=[("a", "b")]).x.tolist() == [[0, 1], [1, 0]]


def test_a_mismatch_is_never_silent():
    for x, message in [
        (pd.Series([0.1, 0.2]), r"lacks 1 of the nodes \(2\).*not nodes \(0\)"),
        ({1: 0, 2: 0, 3: 0}, r"not nodes \(3\)"),
        (pd.Series([0, 0, 0], [1, 2, 2]), "2 appears twice"),
        ([0, 0, 0], "network has 2 nodes"),
    ]:
        with pytest.raises(ValueError, match=message):
            hk.simulate(MODEL, 1, x0=x, network=[(1, 2)])
    with pytest.warns(hk.InputWarning, match="order of the graph's nodes, which is 2, 0, 1"):
        run = hk.classic(MODEL, [0, 0.5, 1], radii=[1, 1, 0], network=nx.path_graph([2, 0, 1]))
    assert run["initial"].sel(agent=2) == 0
    assert hk.rerun(run).identical(run)


@pytest.mark.slow
def test_no_graph_library_is_imported(python):
    script = """
        import sys, hkfast as hk
        hk.plot.network(hk.simulate(hk.Model(0.2), 1, network=[(0, 1), (1, 2)]))
        print({"networkx", "igraph"} & sys.modules.keys())
    """
    assert python(script) == "set()\n"


def test_clusters_keep_the_labels_of_the_nodes():
    model, graph = hk.Model(0.3, boundary="open"), nx.Graph([(2, 1), (1, 0), (0, 3)])
    final = hk.simulate(model, 2, x0={0: 0.1, 1: 0.3, 2: 0.9, 3: 0.2}, network=graph)["final"]
    labels = hk.clusters(model, final, method="connected")["label"]
    assert labels.sel(agent=[0, 1, 2, 3]).values.tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("edges", [[("2", "1"), ("1", "0")], [(2, 1), (1, 7)]])
def test_an_array_for_numbered_nodes_out_of_order_warns(edges):
    with pytest.warns(hk.InputWarning, match="not their numerical order"):
        hk.drift(MODEL, [0.1, 0.2, 0.3], network=nx.Graph(edges))


def test_the_columns_of_a_data_frame_are_found_by_name():
    table = pd.DataFrame({"w": [2.0], "target": ["a"], "when": [7], "source": ["b"]})
    assert dense(hk.Network(table, weight="w", directed=True)) == [[0, 0], [2, 0]]


def test_an_array_of_edges_is_numbered_from_0_unless_it_names_node_n():
    assert hk.Network([(1, 2), (2, 3)], n=4).nodes.tolist() == [0, 1, 2, 3]
    assert hk.Network([(1, 2), (2, 4)], n=4).nodes.tolist() == [1, 2, 3, 4]


def test_swept_networks_of_different_sizes_have_a_susceptibility():
    over = {"network": [nx.path_graph(4), nx.path_graph(9)]}
    runs = hk.ensemble(hk.simulate, hk.Model(0.2, 0.05), over=over, replicas=3, t=20, seed=1)
    found = hk.statistics(runs)
    np.testing.assert_allclose(found["susceptibility"] / found["variance"], [4, 9])
