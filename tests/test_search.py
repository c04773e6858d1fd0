import csv
import shutil
from collections import Counter
from itertools import combinations

import networkx
import numpy as np
import pytest
from helpers import (
    ROOT,
    SAMPLES,
    brute_force_sets,
    catalogue,
    code,
    every_set,
    needs_samples,
    random_model,
    shape_of,
)

import demts
from demts.context import DEFAULT
from demts.injection.supports import Supports
from demts.model.orbits import representatives
from demts.search.bounds import expansion_table
from demts.search.cost import Cost, cycles_cost, growth_cost
from demts.search.index import Index
from demts.search.shapes import shapes
from demts.search.topology import multigraph
from demts.sparse import Ragged, int32
from demts.stream.records import Search


def reference(name, a_max, file="lets-counts.csv"):
    with open(ROOT / "data" / file) as rows:
        chosen = [row for row in csv.DictReader(rows) if row["model"] == name and int(row["a"]) <= a_max]
    return {(int(r["a"]), int(r["b"])): (int(r["sets"]), int(r["orbits"] or 0)) for r in chosen}


def counts(records):
    return {(row["a"], row["b"]): (row["sets"], row["orbits"]) for row in demts.lets_table(records)}


@pytest.mark.parametrize("seed", range(48))
def test_sets_equal_brute_force(seed):
    copies, a_max, b_max, leaves = (
        (1, 2, 3, 4)[seed % 4],
        7 - seed % 3,
        (0, 2, 3, 5, 7)[seed % 5],
        seed % 7 < 2,
    )
    degrees = ((1, 2, 2, 3, 3, 4), (2, 2, 2, 3), (1, 3, 4, 5))[seed // 4 % 3]
    shape = {
        "faults": 16 // copies,
        "checks": (12 + seed % 6) // copies,
        "degrees": degrees,
        "copies": copies,
    }
    expected = sorted(brute_force_sets(random_model(seed, **shape), a_max, b_max, leaves).items())
    for symmetry in True, False:
        assert (
            sorted(
                every_set(
                    catalogue(random_model(seed, symmetry=symmetry, **shape), a_max, b_max, leaves=leaves)
                )
            )
            == expected
        )


def graph_model(edges, odd=()):
    """The model whose normal graph has these edges, with one more check on each fault in `odd`."""
    checks = [*edges, *((fault,) for fault in odd)]
    matrix = np.zeros((len(checks), 1 + max(map(max, edges))), int)
    for row, faults in enumerate(checks):
        matrix[row, list(faults)] = 1
    return demts.from_matrix(matrix, p=0.01)


@pytest.mark.parametrize(
    "edges",
    [
        [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 6), (6, 4)],  # two triangles and a stem
        [
            (0, 1),
            (0, 1),
            (1, 2),
            (2, 3),
            (3, 4),
            (4, 5),
            (4, 5),
            (4, 5),
        ],  # parallel edges at both ends of a stem
        [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 5), (5, 6), (6, 2)],  # a path across a pentagon
        [(0, 1), (0, 1), *[(0, 2), (1, 2)] * 3],  # one fault lowers b by six
        list(combinations(range(6), 2)),
        [(i, k) for i in range(3) for k in range(3, 7)],
    ],
)
def test_shapes_that_need_each_expansion(edges):
    model = graph_model(edges, odd=[0])
    for b_max in 1, 4:
        found = every_set(catalogue(model, 7, b_max))
        assert sorted(found) == sorted(brute_force_sets(model, 7, b_max).items())
        assert (tuple(range(model.num_faults)), 1) in found


@pytest.mark.parametrize("name", ["bb72", pytest.param("bb108", marks=pytest.mark.slow)])
def test_reference_counts(name):
    assert counts(catalogue(code(name), 5)) == reference(name, 5)


def supports_by_double_counting(records, weight):
    """The group moves faults freely, so count the supports through one fault of each orbit."""
    image, keys = records[0].model.group.faults.image, []
    to_least = image.argmin(axis=0)
    for rows in (sets.faults for sets in records[1:]):
        for i in range(rows.shape[1]):
            moved = image[to_least[rows[:, i]][:, None], rows].astype(np.int64)
            others = np.sort(np.delete(moved, i, axis=1), axis=1)
            for pick in combinations(range(others.shape[1]), weight - 1):
                keys.append(
                    np.column_stack([moved[:, i], others[:, pick]]) @ image.shape[1] ** np.arange(weight)
                )
    return (1 + np.count_nonzero(np.diff(np.sort(np.concatenate(keys))))) * len(image) / weight


@pytest.mark.slow
def test_the_gross_code():
    records = list(demts.lets_canon(catalogue(code("bb144"), 5)))
    assert counts(records) == reference("bb144", 5)
    topologies = [row for row in demts.lets_table(records, "topology") if row["a"] >= 4]
    assert len(topologies) == 2851
    assert {90_504, 489_708, 60_696, 7_151_184, 616_896, 3_093_264} <= {row["sets"] for row in topologies}
    supports, sizes, orbits = Supports(code("bb144"), 4, DEFAULT), Counter(), Counter()
    supports.add_all(sets.faults for sets in records[1:])
    for rows in supports.finish():
        sizes[rows.shape[1]] += int(representatives(code("bb144").group.faults, rows)[1].sum())
        orbits[rows.shape[1]] += len(rows)
    assert orbits == {1: 122, 2: 166_051, 3: 2_515_853, 4: 3_702_251}
    assert sizes == {1: 8_784, 2: 11_947_860, 3: 181_140_840, 4: 266_555_124}
    assert all(sizes[w] == supports_by_double_counting(records, w) for w in (2, 3, 4))


@pytest.mark.parametrize("name", ["bb72", "bb144"])
def test_reference_counts_with_leaves(name):
    assert counts(catalogue(code(name), leaves=True)) == reference(name, 4, "ets-counts.csv")


def test_the_tanner_code():
    found = counts(catalogue(demts.from_file(ROOT / "data" / "tanner155.alist"), 8, 4))
    assert {key: (sets, 0) for key, (sets, _) in found.items()} == reference("tanner155", 8)


@needs_samples
@pytest.mark.slow
def test_ibms_circuit_gives_the_reference_counts():
    assert counts(catalogue(demts.from_file(SAMPLES / "ibm-bb72-memory-z.stim", basis="z"), 5)) == reference(
        "bb72", 5
    )


@needs_samples
def test_the_authors_lists(tmp_path):
    def contents(folder):
        return {
            f.name: sorted(sorted(map(int, line.split(","))) for line in f.read_text().split())
            for f in folder.iterdir()
        }

    model = demts.from_file(SAMPLES / "bb108.dem")
    demts.write_catalogue(records := catalogue(model, 3, 3), tmp_path)
    assert contents(tmp_path) == contents(SAMPLES / "bb108-sets")
    assert counts(demts.read_catalogue(demts.dem_build(model), SAMPLES / "bb108-sets")) == counts(records)


def test_imported_sets_are_checked(tmp_path):
    model, folder = code("bb72", 1), tmp_path / "sets"
    demts.write_catalogue(records := catalogue(model, 3, 3), folder)
    imported = list(demts.read_catalogue(demts.dem_build(model), folder))
    assert imported[0].selection and counts(imported) == counts(records)
    first, second, *_ = (folder / "a_2_b_2.csv").read_text().split()
    shutil.rmtree(folder)
    path = tmp_path / "A_2_B_2.CSV"
    path.write_text(f"v1;v2\r\n\r\n{first.replace(',', ';')}\r\n{second}\r\n{first}", "utf-16")
    assert counts(demts.read_catalogue(demts.dem_build(model), tmp_path)) == {
        (2, 2): (2, 2)
    }  # not whole orbits
    for line, cause in (
        ("0,9999", "outside"),
        ("0,300", "not a connected"),
        ("1,2,3", "expected 2"),
        ("4,4", "twice"),
    ):
        path.write_text(f"{first}\n{line}\n")
        with pytest.raises(demts.DemtsError, match=f"line 2: .*{cause}"):
            list(demts.read_catalogue(demts.dem_build(model), tmp_path))


@pytest.mark.parametrize("seed", range(3))
def test_topologies_are_isomorphism_classes(seed):
    model = random_model(seed, faults=18, checks=14, degrees=(2, 3, 3))
    columns, examples = model.detectors.lists(), {}

    def graph(degrees, edges):
        result = networkx.MultiGraph(edges)
        networkx.set_node_attributes(result, dict(enumerate(degrees)), "degree")
        return result

    def same(left, right):
        return networkx.is_isomorphic(left, right, node_match=dict.__eq__)

    for sets in list(demts.lets_canon(catalogue(model, 6, 4)))[1:]:
        for faults, k in zip(sets.faults.tolist(), sets.topology):
            pairs = combinations(enumerate(faults), 2)
            actual = graph(
                [len(columns[f]) for f in faults],
                [(i, j) for (i, f), (j, g) in pairs for _ in {*columns[f]} & {*columns[g]}],
            )
            degrees, edges = multigraph(sets.labels[k])
            examples[sets.labels[k]] = graph(degrees, list(Counter(edges).elements()))
            assert same(actual, examples[sets.labels[k]])
    assert len(examples) > 10 and not any(same(*pair) for pair in combinations(examples.values(), 2))


def test_shapes_equal_their_definitions():
    model, rng = random_model(0, faults=20, checks=9), np.random.default_rng(0)
    sets = [
        sorted(rng.choice(model.num_faults, rng.integers(1, 6), replace=False).tolist()) for _ in range(600)
    ]
    facts = [shape_of(model.detectors.lists(), faults) for faults in sets]
    expected = [
        4 if not connected else 3 if not elementary else 1 if leafless else 2
        for connected, elementary, leafless, _ in facts
    ]
    assert shapes(model, Ragged.from_lists(sets)).tolist() == expected and len(set(expected)) == 4


def test_the_sampled_cost_predicts_the_catalogue():
    model, cost = code("bb144"), Cost()
    index, table = Index.of(model), expansion_table(model, 5, 5)
    for length in range(2, 6):
        listing, sample = cycles_cost(index, int32(np.unique(model.group.faults.least)), length, table)
        cost += growth_cost(index, sample, table, Search(5, 5)) * listing.sets
    assert 0.5 < cost.sets / 1_279_071 < 2


@pytest.mark.parametrize("a_max", [8, 24])
def test_a_search_of_hours_is_refused(a_max):
    with pytest.raises(demts.DemtsError, match="core-hours.*--a-max.*--force"):
        next(demts.lets_cycles(demts.dem_build(code("bb144")), a_max))


def test_a_search_past_memory_is_refused_unless_forced():
    small = demts.Context(memory=10_000)
    with pytest.raises(demts.DemtsError, match="memory"):
        next(demts.lets_cycles(demts.dem_build(code()), context=small))
    assert len(list(demts.lets_cycles(demts.dem_build(code()), force=True, context=small))) > 1
