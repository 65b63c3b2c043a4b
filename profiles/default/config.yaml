# Jobs run as threads of one process, so that they share its imports and its Dask cluster.
force-use-threads: true
# A study takes its own lock, which the system drops if the run is killed.
nolock: true
rerun-incomplete: true
# Receipts are named by what they depend on, so code and parameters need no tracking here.
rerun-triggers: mtime
scheduler: greedy
