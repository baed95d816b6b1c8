"""Bytes and text from disks and servers, locks, and TOML catalogs."""
