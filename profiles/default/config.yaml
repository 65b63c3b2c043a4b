# A study takes its own lock, which the system drops if the run is killed.
nolock: true
rerun-incomplete: true
# gbs tells Snakemake which jobs the study has put out of date, so nothing else needs tracking.
rerun-triggers: mtime
scheduler: greedy
