from extrapipm.linalg.ordering.graph import Graph

class Tree:
    graph: Graph
    entries: float
    operations: float
    @property
    def order(self) -> list[int]: ...
    @property
    def counts(self) -> list[int]: ...

def minimum_degree(graph: Graph) -> Tree: ...
