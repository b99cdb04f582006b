from extrapipm.linalg.graph import Graph
from extrapipm.linalg.tree import Tree

def nested_dissection(graph: Graph) -> Tree: ...
