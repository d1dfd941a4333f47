"""Running and resuming tasks: on threads, clusters and job queues. Private."""
