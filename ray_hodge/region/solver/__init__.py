"""How the regions jointly solve for the harmonic forms, the edge weights whose sums tell routes apart.

Finding a form comes down to one sparse linear system, a Laplace equation, of which each region holds the rows of its
own part of the mesh. The modules are, from the top down:

| Module | Job |
|---|---|
| `runner` | Runs a region's program as messages arrive, and survives lost messages and restarts |
| `bases`, `hodge` | The programs: they find a basis of the forms, or decompose a flow |
| `problem` | The interface between those programs and the two solvers |
| `conjugate`, `gossip` | The default solver, and the paper's |
| `condense`, `fronts`, `elimination_tree`, `ordering` | The elimination of one region's interior |
| `border`, `rounds` | Sums over neighbours, and over all regions |
"""
