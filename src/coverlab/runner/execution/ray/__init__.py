"""Many runs as Ray tasks: the cluster, the way to it, the scheduler, and the workers' side."""
