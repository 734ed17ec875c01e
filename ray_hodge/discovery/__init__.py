"""Finds a domain, with its gates, zones and landmarks, from tracks alone.

Discovery only writes the domain. The regions then classify the tracks against it, as they would against any other.

1. `cleaning` chooses the limits by which wild fixes and jumps are left out.
2. `journeys` cuts the tracks where they stop, at the scale that `pace` measures. `turns` adds where they turn back.
3. `ends` gives the journeys' ends their places: `gates` at compact `discs`, and `zones` for the `clusters` of the rest.
4. `holes` searches the traffic of the busiest `pairs` on a `grid`, for `forks` and `lanes`. `sharing` picks a few holes
   for all pairs.
5. `landmarks` names the holes, and `ranking` orders them into levels of detail.
"""
