"""`gridmos demo`: the whole chain, offline, on simulated weather."""
