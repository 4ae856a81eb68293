"""Mean linkage on all blocks' contacts, with exactly the result of one process that holds them all.

1. `census` finds, for each segment, the smallest region that holds all its contacts.
2. With `--agglomerate auto`, `survey` tallies the merges of some regions, and `threshold` chooses.
3. `link-1`, `link-2` and so on link the blocks, and then ever larger regions. Each round hands on
   only what depends on segments outside its region.
4. `linkage` follows every segment to its cluster, and numbers those.
"""
