"""Files and services in, the observations Dataset out; and the writers."""
