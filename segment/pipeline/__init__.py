"""One picture in, one result per method out: sample, cluster, label, paint."""
