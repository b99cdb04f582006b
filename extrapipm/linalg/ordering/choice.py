"""The choice of a fill-reducing ordering: a slower one is tried only where it can pay."""

from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.ordering.dissection import nested_dissection
from extrapipm.linalg.ordering.graph import Graph
from extrapipm.linalg.ordering.tree import Tree, minimum_degree

# Nanoseconds over a typical run, of ten factorizations and sixty solves.
PER_PRODUCT = 0.25  # a multiplication in one factorization
PER_ENTRY = 30.0  # an entry of a sparse factor
PER_NODE = 150.0  # analysing a row or a variable
PER_EDGE = 60.0  # analysing an entry of the matrix

# Multiples of the time of one analysis, beyond which the factor deserves another ordering.
RETRY_WITHOUT_HUBS = 10
TRY_DISSECTION = 25


def factor_work(tree: Tree) -> float:
    """Nanoseconds that a typical run spends on the factor of this ordering."""
    return PER_PRODUCT * tree.operations + PER_ENTRY * tree.entries


def best_ordering(H: Matrix, A: Matrix) -> Tree:
    """The elimination tree to use for sparse H and A."""
    graph = Graph(H, A)
    analysis = PER_NODE * graph.size + PER_EDGE * (H.size / 2 + A.size)
    saved = graph.postpone(hubs=True)
    tree = minimum_degree(graph)
    if saved and factor_work(tree) > max(saved, RETRY_WITHOUT_HUBS * analysis):
        graph.postpone(hubs=False)
        tree = min(tree, minimum_degree(graph), key=factor_work)
    if PER_PRODUCT * tree.operations > TRY_DISSECTION * analysis:
        tree = min(tree, nested_dissection(graph), key=factor_work)
    return tree
