from extrapipm.linalg.ordering.graph import Graph
from extrapipm.linalg.ordering.tree import Tree

def nested_dissection(graph: Graph) -> Tree: ...
