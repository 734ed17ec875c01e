"""Finding a domain from tracks alone. Discovery only writes a domain: the regions do the classifying.

1. `cleaning` chooses the limits by which wild fixes and jumps are left out.
2. `journeys` cuts the tracks where they stop, at the scale that `pace` measures. `turns` adds where they turn back.
3. `ends` gives the journeys' ends their places: `gates` at compact `discs`, and `zones` for the `clusters` of the rest.
4. `holes` and `lanes` search the traffic of each of the busiest `pairs`, and `sharing` picks a few holes for all.
5. `landmarks` names them, and `ranking` orders them into levels of detail.
"""
