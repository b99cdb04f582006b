"""The choice of a fill-reducing ordering: a slower one is tried only where it can pay."""

from extrapipm.core import cost
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.ordering.dissection import nested_dissection
from extrapipm.linalg.ordering.graph import Graph
from extrapipm.linalg.ordering.tree import Tree, minimum_degree

# Multiples of the cost of one analysis, beyond which the factor deserves another ordering.
RETRY_WITHOUT_HUBS = 10
TRY_DISSECTION = 25


def factor_work(tree: Tree) -> float:
    """What a typical run spends on the factor of this ordering."""
    return cost.sparse_run(tree.operations, tree.entries)


def best_ordering(H: Matrix, A: Matrix) -> Tree:
    """The elimination tree to use for sparse H and A."""
    graph = Graph(H, A)
    analysis = cost.analysis(graph.size, H.size / 2 + A.size)
    saved = graph.postpone(hubs=True)
    tree = minimum_degree(graph)
    if saved and factor_work(tree) > max(saved, RETRY_WITHOUT_HUBS * analysis):
        graph.postpone(hubs=False)
        tree = min(tree, minimum_degree(graph), key=factor_work)
    if cost.sparse_run(tree.operations, 0) > TRY_DISSECTION * analysis:
        tree = min(tree, nested_dissection(graph), key=factor_work)
    return tree
