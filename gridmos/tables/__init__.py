"""Tables as people save them: delimited text, Parquet, NetCDF and workbooks."""
