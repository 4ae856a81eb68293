"""One large volume, segmented block by block through a shared folder.

1. `fragments` segments each block with a halo. A segment that stays clear of the block's faces
   is settled there. The others are cut into connected *open* fragments.
2. `edges` finds the strongest edge between each pair of open fragments.
3. `merge` runs the Mutex Watershed on that graph, and numbers all segments.
4. With `--agglomerate`, `contacts` sums the affinities between all segments, and the steps in
   `linking` merge and number them anew. For given fragments, a job starts here.
5. `write` applies the numbers.
6. For a large pyramid, `level-1`, `level-2` and so on each make a lower resolution.

Every task is a pure function of the plan and of earlier steps, and commits by a rename. So tasks
may run in any order, be killed, or run twice at once, and nothing needs a lock.
"""

STEPS = ("fragments", "edges", "merge", "write")
SINGLE_TASKS = ("merge", "census", "threshold", "linkage")
ROUND = "link-"  # Followed by a number from 1.
LEVEL = "level-"  # Likewise.
