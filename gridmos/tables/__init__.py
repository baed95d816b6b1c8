"""Text files and tables, as people save them.

Import from the modules: `text` needs no pandas, so commands that read only TOML start quickly.
"""
