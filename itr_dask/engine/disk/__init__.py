"""Rows on the workers' disks, for a cohort that their memory cannot hold. See docs/cluster.md."""
