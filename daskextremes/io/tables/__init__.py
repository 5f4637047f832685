"""Delimited text, workbooks, Parquet and R files."""
