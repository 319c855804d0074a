"""Fields on grids and atoms in boxes, whose laws are sums over very many like members."""
