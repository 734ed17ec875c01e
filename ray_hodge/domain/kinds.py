"""The two kinds of map (domain), drawn shapes and a graph of nodes, and the members that code may use on either.

A `Plan` is drawn as shapes, and tracks cross it in straight lines. A `Graph` comes with its own nodes, and tracks go
from node to node. Both have these members, so most code need not know which it has:

| Member | On a graph |
|---|---|
| `frame`, `names`, `holes`, `gates` | The same meaning as on a plan |
| `obstacles`, `solids`, `ladders`, `floors` | Empty, as a graph has no shapes |
| `tolerance` | 0, as no line touches an outline |
| `radio` | The sensors' links, if it is a sensor network. A plan has None |
| `follows_edges` | Always true. On a plan, it is true only if there are ladders |
| `position_width` | 1, for a node's number. A plan has 3, for x, y and floor |
| `without_floors` | Leaves points as they are |

Code asks for the kind only where the two need different methods: reading, placing, segmenting, storing and drawing.
"""

from typing import TypeAlias

from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.plans.plan import Plan

Domain: TypeAlias = Plan | Graph
