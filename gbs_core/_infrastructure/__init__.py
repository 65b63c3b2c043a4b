"""Study files, readers, stores, the cluster and the report."""
